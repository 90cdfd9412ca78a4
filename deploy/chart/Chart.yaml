apiVersion: v2
name: x-pdb
description: A PodDisruptionBudget that spans Kubernetes clusters.
type: application
version: 0.1.0
appVersion: 0.1.0
