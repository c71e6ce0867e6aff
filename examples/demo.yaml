# example-1.yaml slowed 250 times, on VMs of 400m, so that it runs on two cores. Costs and priorities are the same.
apiVersion: flexshare.io/v1alpha1
kind: PointOfPresence
metadata:
  name: downtown
  namespace: edge
spec:
  vmGroups:
    - name: standard
      count: 5
      maxCpu: 400m
      fixedCost: 8
      cpuCost: 6.25
---
apiVersion: flexshare.io/v1alpha1
kind: NetworkFunction
metadata:
  name: transcoder
  namespace: edge
spec:
  cpuPerFlow: 20ms
  queueing: Preemptive
  emulate: true
---
apiVersion: flexshare.io/v1alpha1
kind: NetworkFunction
metadata:
  name: motion-detector
  namespace: edge
spec:
  cpuPerFlow: 20ms
  queueing: Preemptive
  emulate: true
---
apiVersion: flexshare.io/v1alpha1
kind: NetworkFunction
metadata:
  name: face-recognizer
  namespace: edge
spec:
  cpuPerFlow: 10.92ms
  queueing: Preemptive
  emulate: true
---
apiVersion: flexshare.io/v1alpha1
kind: NetworkService
metadata:
  name: identify
  namespace: edge
spec:
  popRef:
    name: downtown
  arrivalRate: 8
  maxDelay: 275ms
  functions:
    - name: transcoder
    - name: motion-detector
    - name: face-recognizer
---
apiVersion: flexshare.io/v1alpha1
kind: NetworkService
metadata:
  name: detect
  namespace: edge
spec:
  popRef:
    name: downtown
  arrivalRate: 4
  maxDelay: 275ms
  functions:
    - name: transcoder
    - name: motion-detector
