apiVersion: v2
name: x-pdb
description: A PodDisruptionBudget that spans Kubernetes clusters.
type: application
version: 0.4.0
appVersion: 0.4.0
# The -0 admits versions with a suffix, such as v1.31.4-gke.1256000.
kubeVersion: ">=1.31.0-0"
