# Six 5G service chains on six functions. Nothing here is measured.
# Chains and targets come from Onsu et al., arXiv 2411.12851, Table I; processing times from tacongnam/DRL-NFV.
# Assumed: that those times are milliseconds of one core; the pool; and the rates, 100 bundles a second of the mean
# bundle size. VoIP passes nat and firewall twice, written as a loop with the same mean visits.
apiVersion: flexshare.io/v1alpha1
kind: PointOfPresence
metadata: {name: chains, namespace: edge}
spec:
  vmGroups:
    - {name: small, count: 12, maxCpu: 1, fixedCost: 2, cpuCost: 1}
    - {name: large, count: 4, maxCpu: 4, fixedCost: 5, cpuCost: 1}
---
apiVersion: flexshare.io/v1alpha1
kind: NetworkFunction
metadata: {name: nat, namespace: edge}
spec: {cpuPerFlow: 60us, queueing: Preemptive, emulate: true}
---
apiVersion: flexshare.io/v1alpha1
kind: NetworkFunction
metadata: {name: firewall, namespace: edge}
spec: {cpuPerFlow: 30us, queueing: Preemptive, emulate: true}
---
apiVersion: flexshare.io/v1alpha1
kind: NetworkFunction
metadata: {name: video-optimizer, namespace: edge}
spec: {cpuPerFlow: 110us, queueing: Preemptive, emulate: true}
---
apiVersion: flexshare.io/v1alpha1
kind: NetworkFunction
metadata: {name: traffic-monitor, namespace: edge}
spec: {cpuPerFlow: 70us, queueing: Preemptive, emulate: true}
---
apiVersion: flexshare.io/v1alpha1
kind: NetworkFunction
metadata: {name: wan-optimizer, namespace: edge}
spec: {cpuPerFlow: 80us, queueing: Preemptive, emulate: true}
---
apiVersion: flexshare.io/v1alpha1
kind: NetworkFunction
metadata: {name: intrusion-detector, namespace: edge}
spec: {cpuPerFlow: 20us, queueing: Preemptive, emulate: true}
---
apiVersion: flexshare.io/v1alpha1
kind: NetworkService
metadata: {name: cloud-gaming, namespace: edge}
spec:
  popRef: {name: chains}
  arrivalRate: 4750
  maxDelay: 80ms
  functions:
    - name: nat
    - name: firewall
    - name: video-optimizer
    - name: wan-optimizer
    - name: intrusion-detector
---
apiVersion: flexshare.io/v1alpha1
kind: NetworkService
metadata: {name: augmented-reality, namespace: edge}
spec:
  popRef: {name: chains}
  arrivalRate: 250
  maxDelay: 10ms
  functions:
    - name: nat
    - name: firewall
    - name: traffic-monitor
    - name: video-optimizer
    - name: intrusion-detector
---
apiVersion: flexshare.io/v1alpha1
kind: NetworkService
metadata: {name: voip, namespace: edge}
spec:
  popRef: {name: chains}
  arrivalRate: 15000
  maxDelay: 100ms
  functions: [{name: nat}, {name: firewall}, {name: traffic-monitor}]
  links:
    - {from: nat, to: firewall, fraction: 0.5}
    - {from: firewall, to: traffic-monitor, fraction: 0.5}
    - {from: traffic-monitor, to: firewall}
    - {from: firewall, to: nat, fraction: 0.5}
---
apiVersion: flexshare.io/v1alpha1
kind: NetworkService
metadata: {name: video-streaming, namespace: edge}
spec:
  popRef: {name: chains}
  arrivalRate: 7500
  maxDelay: 100ms
  functions:
    - name: nat
    - name: firewall
    - name: traffic-monitor
    - name: video-optimizer
    - name: intrusion-detector
---
apiVersion: flexshare.io/v1alpha1
kind: NetworkService
metadata: {name: massive-iot, namespace: edge}
spec:
  popRef: {name: chains}
  arrivalRate: 1250
  maxDelay: 5ms
  functions: [{name: nat}, {name: firewall}, {name: intrusion-detector}]
---
apiVersion: flexshare.io/v1alpha1
kind: NetworkService
metadata: {name: industry-4-0, namespace: edge}
spec:
  popRef: {name: chains}
  arrivalRate: 250
  maxDelay: 8ms
  functions: [{name: nat}, {name: firewall}]
