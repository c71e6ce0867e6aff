#!/usr/bin/env bash
# The cluster with no Docker: one node in namespaces of its own, with no route out. node.sh runs inside them.
#   local.sh usable | create | load | delete | stop-api | start-api | tag NAME | exec COMMAND...
source "$(dirname "$0")/common.sh"
base_tar=$cache/base-bookworm-python-haproxy.tar
base_image=localhost/flexshare-base:local

# A pid file can outlive its process, and the id be reused. Ours have the cluster's name on their command line.
pid_of() {
  local pid
  pid=$(cat "$state/$1.pid" 2>/dev/null) && grep -qsF "$cluster_name" "/proc/$pid/cmdline" && echo "$pid"
}

inside() { nsenter --target "$(pid_of init)" --net --mount --pid --uts --cgroup --wd="$PWD" "$@"; }

# The images' layers are a build cache, kept apart from the machine's own container storage.
buildah() { command buildah --root "$cache/images" --runroot "$cache/images-run" "$@"; }

# A child of the caller's cgroup in each hierarchy, so that the caller's limits still hold.
enter_cgroups() {
  local cgroup setting
  while read -r cgroup; do
    mkdir -p "$cgroup"
    for setting in cpuset.cpus cpuset.mems; do
      [[ ! -f $cgroup/$setting ]] || cat "$cgroup/../$setting" >"$cgroup/$setting"
    done
    echo $BASHPID >"$cgroup/cgroup.procs"
  done <"$state/cgroups"
}

write_pause_image() {
  local container
  container=$(buildah from scratch)
  buildah copy --quiet "$container" /bin/busybox /busybox
  buildah config --entrypoint '["/busybox", "sleep", "inf"]' --user 65535 "$container"
  buildah commit --quiet --rm "$container" "oci-archive:$state/pause.tar:localhost/pause:local"
} >/dev/null

create() {
  local folders folder port
  install_packages runc containernetworking-plugins nftables iproute2 busybox-static mmdebstrap buildah socat openssl procps
  folders=$("$here/build.sh")
  while read -r folder; do ln -s "$folder"/* "$state/bin/"; done <<<"$folders"
  say "starting the node"
  write_pause_image
  port=$(python3 -c 'import socket; s = socket.socket(); s.bind(("127.0.0.1", 0)); print(s.getsockname()[1])')
  awk -F: -v leaf="$cluster_name" '$2 != "" {sub("name=", "", $2); print "/sys/fs/cgroup/" $2 $3 "/" leaf}' \
    /proc/self/cgroup >"$state/cgroups"
  # Socket paths are short, so they are given relative to this folder.
  cd "$state"
  (
    enter_cgroups
    exec setsid unshare --net --mount --uts --ipc --cgroup --pid --fork --mount-proc "$here/node.sh" "$port" "$cluster_name"
  ) >node.log 2>&1 </dev/null &
  wait_for pgrep -P $!
  pgrep -P $! >init.pid
  setsid socat "TCP-LISTEN:$port,bind=127.0.0.1,reuseaddr,fork,backlog=128" "UNIX-CONNECT:$cluster_name.sock" >relay.log 2>&1 </dev/null &
  echo $! >relay.pid
  wait_for kubectl wait --for=condition=Ready node/node --timeout=0
  wait_for kubectl get serviceaccount default
}

make_base_image() {
  local container sources=/etc/apt/sources.list.d/debian.sources
  if [[ ! -f $base_tar ]]; then
    [[ -f $sources ]] || sources=/etc/apt/sources.list
    mmdebstrap --quiet --variant=essential --include=python3,python3-venv,haproxy bookworm "$base_tar.$$.tar" "$sources"
    mv "$base_tar.$$.tar" "$base_tar"
  fi
  container=$(buildah from scratch)
  buildah add --quiet "$container" "$base_tar" /
  buildah commit --quiet --rm "$container" "$base_image"
}

load() {
  local tag=localhost/$cluster_name:build
  buildah inspect --type image "$base_image" >/dev/null 2>&1 || make_base_image >/dev/null
  buildah build --layers --isolation chroot --build-arg "BASE=$base_image" --file "$root/deploy/Dockerfile" --tag "$tag" \
    --volume /etc/ssl/certs:/etc/ssl/certs:ro --build-arg PIP_CERT=/etc/ssl/certs/ca-certificates.crt \
    --iidfile "$state/image.id" "$root" >"$state/image.log" 2>&1 || { tail -n 30 "$state/image.log" >&2; fail "the image did not build"; }
  buildah push --quiet --disable-compression "$tag" "oci-archive:$state/image.tar:$image"
  inside ctr --namespace k8s.io images import "$state/image.tar" >>"$state/image.log" 2>&1 || fail "the image did not load; see $state/image.log"
  rm "$state/image.tar"
  cat "$state/image.id"
}

# The node's other processes, mounts and addresses end with the first process of its PID namespace.
delete() {
  local pid cgroup
  if pid=$(pid_of init); then kill -KILL "$pid"; fi
  if pid=$(pid_of relay); then kill -KILL "$pid"; fi
  [[ -f $state/cgroups ]] || return 0
  while read -r cgroup; do
    [[ ! -d $cgroup ]] || wait_for find "$cgroup" -depth -type d -delete
  done <"$state/cgroups"
}

case $1 in
  usable) ((EUID == 0)) && command -v apt-get >/dev/null && grep -qsE '^[0-9]+:[^:]*cpu' /proc/self/cgroup ;;
  create | load | delete) "$1" ;;
  tag) inside ctr --namespace k8s.io images tag --force "$image" "$2" ;;
  exec) inside "${@:2}" ;;
  stop-api)
    touch "$state/api.stopped"
    inside bash -c 'kill -KILL "$1"' bash "$(cat "$state/apiserver.pid")"
    ;;
  start-api)
    rm -f "$state/api.stopped"
    wait_for kubectl get --raw /readyz
    ;;
esac
