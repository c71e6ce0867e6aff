#!/usr/bin/env bash
# The first process of the local node's namespaces: it seals them off from the machine, then runs Kubernetes.
source "$(dirname "$0")/common.sh"
port=${1:?run this through local.sh}
(($$ == 1)) || fail "node.sh changes mounts and addresses, so it runs only in namespaces of its own; use cluster.sh up"
address=10.244.0.1
cd "$state"

start() { "${@:2}" >>"$1.log" 2>&1 & }

write_credentials() {
  local token
  openssl req -x509 -newkey rsa:2048 -nodes -days 365 -subj /CN=kubernetes -keyout tls.key -out tls.crt \
    -addext "subjectAltName=IP:127.0.0.1,IP:$address,IP:10.96.0.1,DNS:kubernetes.default.svc"
  openssl genrsa -out accounts.key 2048
  token=$(openssl rand -hex 16)
  echo "$token,admin,admin,system:masters" >tokens.csv
  install -m 600 /dev/stdin kubeconfig <<YAML
apiVersion: v1
kind: Config
current-context: $cluster_name
contexts: [{name: $cluster_name, context: {cluster: local, user: admin}}]
users: [{name: admin, user: {token: "$token"}}]
clusters: [{name: local, cluster: {server: "https://127.0.0.1:$port", certificate-authority-data: $(base64 -w0 tls.crt)}}]
YAML
}

write_configuration() {
  mkdir cni
  cat >cni/bridge.conflist <<JSON
{"cniVersion": "1.0.0", "name": "pods", "plugins": [{"type": "bridge", "bridge": "cni0", "isDefaultGateway": true,
 "hairpinMode": true, "ipam": {"type": "host-local", "subnet": "10.244.0.0/16"}}]}
JSON
  cat >containerd.toml <<TOML
version = 3
root = "$state/containerd"
[plugins.'io.containerd.internal.v1.opt']
path = "/var/lib/containerd-opt"
[plugins.'io.containerd.cri.v1.images'.pinned_images]
sandbox = "localhost/pause:local"
[plugins.'io.containerd.cri.v1.runtime']
restrict_oom_score_adj = true
disable_apparmor = true
cni = {bin_dirs = ["/usr/lib/cni"], conf_dir = "$state/cni"}
TOML
  cat >kubelet.yaml <<YAML
apiVersion: kubelet.config.k8s.io/v1beta1
kind: KubeletConfiguration
containerRuntimeEndpoint: unix:///run/containerd/containerd.sock
authentication: {x509: {clientCAFile: "$state/tls.crt"}}
clusterDNS: [$address]
clusterDomain: cluster.local
resolvConf: ""
failCgroupV1: false
failSwapOn: false
oomScoreAdj: 0
maxOpenFiles: 0
volumePluginDir: /var/lib/volume-plugins
# No image can be pulled again, so none is ever collected.
imageGCHighThresholdPercent: 100
evictionHard: {nodefs.available: "0%", nodefs.inodesFree: "0%", imagefs.available: "0%"}
YAML
  printf 'cluster.local:53 {\n  kubernetes {\n    kubeconfig kubeconfig\n  }\n}\n' >Corefile
}

isolate_mounts() {
  local hierarchy folder setting copy
  mount --make-rshared /
  mount -t sysfs sysfs /sys
  mount -t tmpfs cgroup /sys/fs/cgroup
  for hierarchy in $(awk -F: '$2 != "" {print $2}' /proc/self/cgroup); do
    mkdir "/sys/fs/cgroup/${hierarchy#name=}"
    mount -t cgroup -o "${hierarchy/name=/none,name=}" cgroup "/sys/fs/cgroup/${hierarchy#name=}"
  done
  for folder in /run /var/lib /var/log; do mount -t tmpfs tmpfs "$folder"; done
  # The kubelet would rewrite these for the whole machine, so it sees copies that already hold what it wants.
  for setting in vm/overcommit_memory=1 vm/panic_on_oom=0 kernel/panic=10 kernel/panic_on_oops=1 \
    kernel/keys/root_maxkeys=1000000 kernel/keys/root_maxbytes=25000000; do
    copy=$(mktemp -p /run)
    echo "${setting#*=}" >"$copy"
    mount --bind "$copy" "/proc/sys/${setting%=*}"
  done
}

isolate_network() {
  hostname node
  ip link set lo up
  ip link add cni0 type bridge
  ip address add "$address/16" dev cni0
  ip link set cni0 up
  ip route add 10.96.0.0/16 dev cni0
  sysctl -q net.ipv4.ip_forward=1 net.bridge.bridge-nf-call-iptables=1
}

# Started again whenever it ends, unless a test has stopped it.
run_api_server() {
  while true; do
    while [[ -f api.stopped ]]; do sleep 0.5; done
    kube-apiserver --etcd-servers=http://127.0.0.1:2379 --secure-port="$port" --advertise-address=$address \
      --service-cluster-ip-range=10.96.0.0/16 --authorization-mode=RBAC --token-auth-file=tokens.csv \
      --tls-cert-file=tls.crt --tls-private-key-file=tls.key --kubelet-preferred-address-types=InternalIP \
      --kubelet-client-certificate=tls.crt --kubelet-client-key=tls.key \
      --service-account-issuer=https://kubernetes.default.svc \
      --service-account-key-file=accounts.key --service-account-signing-key-file=accounts.key &
    echo $! >apiserver.pid
    wait $! || sleep 1
  done
}

write_credentials
write_configuration
isolate_mounts
isolate_network
start etcd etcd --data-dir /var/lib/etcd --unsafe-no-fsync
start containerd containerd --config containerd.toml
start apiserver run_api_server
start relay-in socat "UNIX-LISTEN:$cluster_name.sock,fork,backlog=128" "TCP:127.0.0.1:$port"
wait_for kubectl get --raw /readyz
kubectl create clusterrolebinding apiserver-to-kubelet --clusterrole=system:kubelet-api-admin --user=kubernetes
wait_for ctr --namespace k8s.io images import pause.tar
start controllers kube-controller-manager --kubeconfig=kubeconfig --leader-elect=false --root-ca-file=tls.crt \
  --flex-volume-plugin-dir=/var/lib/volume-plugins --service-account-private-key-file=accounts.key
start scheduler kube-scheduler --kubeconfig=kubeconfig --leader-elect=false
start kubelet kubelet --kubeconfig=kubeconfig --config=kubelet.yaml --node-ip=$address
start proxy kube-proxy --kubeconfig=kubeconfig --proxy-mode=nftables --cluster-cidr=10.244.0.0/16 --oom-score-adj=0 \
  --conntrack-max-per-core=0 --conntrack-tcp-timeout-established=0 --conntrack-tcp-timeout-close-wait=0
start dns coredns -conf Corefile
# As the first process, this shell also reaps the orphans of containers.
wait
