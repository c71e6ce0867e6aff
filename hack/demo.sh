#!/usr/bin/env bash
# Applies examples/demo.yaml to the development cluster, shows the plan and measures it.
set -euo pipefail
show() { printf '\n$ %s\n' "$*"; "$@"; }

kubectl get namespace edge >/dev/null 2>&1 || show kubectl create namespace edge
show kubectl -n edge apply -f examples/demo.yaml
show kubectl -n edge wait --for=condition=Ready netsvc --all --timeout=3m
show kubectl -n edge get pop,netsvc,vnfi
show kubectl flexshare -n edge status
printf '\nThe cluster stays up until `make cluster-down`. Last, a minute of real traffic:\n'
show kubectl flexshare -n edge load --pop downtown --duration 60s
