#!/usr/bin/env bash
# The first process of one node, in namespaces of its own. clusters.ts starts it, and sets the variables in capitals.
set -euo pipefail
home=$STATE/nodes/$NODE
credentials=$STATE/clusters/$CLUSTER
address=$SUBNET.$NUMBER

# Leaves the node nothing of the host's to write to: no file, no sysctl and no cgroup.
isolate() {
  mount -t proc proc /proc
  mount --bind "$STATE" "$STATE"
  mount --bind "$home/lib" /var/lib
  mount --bind "$home/log" /var/log
  mount -t tmpfs tmpfs /run
  mount -o remount,bind,ro /
  mount -t sysfs -o ro sysfs /sys
  mount -t tmpfs tmpfs /sys/fs/cgroup
  for controllers in $HIERARCHIES; do
    mkdir "/sys/fs/cgroup/${controllers#name=}"
    mount -t cgroup -o "$controllers" cgroup "/sys/fs/cgroup/${controllers#name=}"
  done
  mount --bind /proc/sys/net /proc/sys/net
  mount --rbind /proc/sys /proc/sys
  mount -o remount,bind,ro /proc/sys
  # A kubelet insists on these values, which are the whole machine's. It gets ordinary files that hold them.
  for setting in vm/overcommit_memory=1 vm/panic_on_oom=0 kernel/panic=10 kernel/panic_on_oops=1 \
    kernel/keys/root_maxkeys=1000000 kernel/keys/root_maxbytes=25000000; do
    echo "${setting#*=}" > "/run/${setting//\//.}"
    mount --bind "/run/${setting//\//.}" "/proc/sys/${setting%=*}"
  done
  # The node itself has no DNS, and so a pod with the node's network has none unless it asks for the cluster's.
  echo "nameserver 127.0.0.1" > /run/resolv.conf
  if [ -e /etc/resolv.conf ]; then mount --bind /run/resolv.conf /etc/resolv.conf; fi
  mount --make-shared /var/lib
  mount --make-shared /run
  export TMPDIR=/run HOME=/run
  busybox hostname "$NODE"
}

await() {
  until "$@" &> /dev/null; do sleep 0.3; done
}

join_network() {
  echo "waiting for eth0"
  await ip link show eth0
  ip link set lo up
  ip address add "$address/16" dev eth0
  ip link set eth0 up
  ip route add default via "$GATEWAY"
  for other in $OTHER_NUMBERS; do ip route add "10.244.$other.0/24" via "$SUBNET.$other"; done
  echo 1 | tee /proc/sys/net/{ipv4/ip_forward,bridge/bridge-nf-call-iptables} > /dev/null
  iptables -t nat -A POSTROUTING -s "10.244.$NUMBER.0/24" ! -d 10.244.0.0/16 -j MASQUERADE
}

keep_running() {
  while true; do "$@" &>> "/var/log/$1" || sleep 1; done &
}

start_api_server() {
  keep_running etcd --data-dir /var/lib/etcd --unsafe-no-fsync --log-level warn
  keep_running kube-apiserver --etcd-servers http://127.0.0.1:2379 --advertise-address "$address" \
    --service-cluster-ip-range 10.96.0.0/16 --authorization-mode Node,RBAC --enable-admission-plugins NodeRestriction \
    --client-ca-file "$credentials/ca.crt" \
    --tls-cert-file "$credentials/tls.crt" --tls-private-key-file "$credentials/tls.key" \
    --kubelet-client-certificate "$credentials/tls.crt" --kubelet-client-key "$credentials/tls.key" \
    --kubelet-preferred-address-types InternalIP --service-account-issuer https://kubernetes.default.svc \
    --service-account-key-file "$credentials/tls.crt" --service-account-signing-key-file "$credentials/tls.key"
}

start_controllers() {
  keep_running kube-controller-manager --kubeconfig "$credentials/kube-controller-manager" --leader-elect=false \
    --secure-port 0 --use-service-account-credentials --service-account-private-key-file "$credentials/tls.key" \
    --root-ca-file "$credentials/ca.crt" --flex-volume-plugin-dir /var/lib/flex
  keep_running kube-scheduler --kubeconfig "$credentials/kube-scheduler" --leader-elect=false --secure-port 0
}

isolate
join_network
if [ "$NUMBER" = 1 ]; then start_api_server; fi
keep_running containerd --config "$home/containerd.toml"
await ctr version
for image in "$STATE"/images/*.tar; do ctr --namespace k8s.io images import "$image"; done
await kubectl --kubeconfig "$credentials/admin" get --raw /readyz
if [ "$NUMBER" = 1 ]; then start_controllers; fi
keep_running kubelet --config "$home/kubelet.json" --kubeconfig "$credentials/$NODE" --node-ip "$address"
# The size of the conntrack table is the whole machine's too.
keep_running kube-proxy --kubeconfig "$credentials/kube-proxy" --cluster-cidr 10.244.0.0/16 \
  --oom-score-adj 0 --conntrack-max-per-core 0
wait
