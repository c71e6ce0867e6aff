# The synthetic scenario of Malandrino, Chiasserini, Einziger and Scalosub, arXiv 1910.03611.
# From the paper: rates, targets, 1ms of CPU a flow, ten VMs and their costs.
# Assumed: the three chains, which keep what its text says (s1 and s2 both use v1 and v3; v3 and v5 are shared),
# and the VMs' sizes, one uniform draw from its range of 5 to 10 cores.
apiVersion: flexshare.io/v1alpha1
kind: PointOfPresence
metadata: {name: synthetic, namespace: edge}
spec:
  vmGroups:
    - {name: m1, count: 1, maxCpu: 8.2, fixedCost: 8, cpuCost: 0.5}
    - {name: m2, count: 1, maxCpu: 6.3, fixedCost: 8, cpuCost: 0.5}
    - {name: m3, count: 1, maxCpu: 5.2, fixedCost: 8, cpuCost: 0.5}
    - {name: m4, count: 1, maxCpu: 5.1, fixedCost: 8, cpuCost: 0.5}
    - {name: m5, count: 1, maxCpu: 9.1, fixedCost: 8, cpuCost: 0.5}
    - {name: m6, count: 1, maxCpu: 9.6, fixedCost: 8, cpuCost: 0.5}
    - {name: m7, count: 1, maxCpu: 8, fixedCost: 8, cpuCost: 0.5}
    - {name: m8, count: 1, maxCpu: 8.6, fixedCost: 8, cpuCost: 0.5}
    - {name: m9, count: 1, maxCpu: 7.7, fixedCost: 8, cpuCost: 0.5}
    - {name: m10, count: 1, maxCpu: 9.7, fixedCost: 8, cpuCost: 0.5}
---
apiVersion: flexshare.io/v1alpha1
kind: NetworkFunction
metadata: {name: v1, namespace: edge}
spec: {cpuPerFlow: 1ms, queueing: Preemptive, emulate: true}
---
apiVersion: flexshare.io/v1alpha1
kind: NetworkFunction
metadata: {name: v2, namespace: edge}
spec: {cpuPerFlow: 1ms, queueing: Preemptive, emulate: true}
---
apiVersion: flexshare.io/v1alpha1
kind: NetworkFunction
metadata: {name: v3, namespace: edge}
spec: {cpuPerFlow: 1ms, queueing: Preemptive, emulate: true}
---
apiVersion: flexshare.io/v1alpha1
kind: NetworkFunction
metadata: {name: v4, namespace: edge}
spec: {cpuPerFlow: 1ms, queueing: Preemptive, emulate: true}
---
apiVersion: flexshare.io/v1alpha1
kind: NetworkFunction
metadata: {name: v5, namespace: edge}
spec: {cpuPerFlow: 1ms, queueing: Preemptive, emulate: true}
---
apiVersion: flexshare.io/v1alpha1
kind: NetworkService
metadata: {name: synthetic-s1, namespace: edge}
spec:
  popRef: {name: synthetic}
  arrivalRate: 2000
  maxDelay: 10ms
  functions: [{name: v1}, {name: v2}, {name: v3}]
---
apiVersion: flexshare.io/v1alpha1
kind: NetworkService
metadata: {name: synthetic-s2, namespace: edge}
spec:
  popRef: {name: synthetic}
  arrivalRate: 1500
  maxDelay: 7.5ms
  functions: [{name: v1}, {name: v3}, {name: v5}]
---
apiVersion: flexshare.io/v1alpha1
kind: NetworkService
metadata: {name: synthetic-s3, namespace: edge}
spec:
  popRef: {name: synthetic}
  arrivalRate: 1000
  maxDelay: 5ms
  functions: [{name: v3}, {name: v4}, {name: v5}]
