# Example 1 of the FlexShare paper (arXiv 1910.03611): two surveillance services with two functions in common.
# With a priority at each function they fit 3 VMs; with `--priorities PerService` they need 4.
apiVersion: flexshare.io/v1alpha1
kind: PointOfPresence
metadata:
  name: downtown
  namespace: edge
spec:
  vmGroups:
    - name: standard
      count: 5
      maxCpu: 5
      fixedCost: 8
      cpuCost: 0.5
---
apiVersion: flexshare.io/v1alpha1
kind: NetworkFunction
metadata:
  name: transcoder
  namespace: edge
spec:
  cpuPerFlow: 1ms
  queueing: Preemptive
  emulate: true
---
apiVersion: flexshare.io/v1alpha1
kind: NetworkFunction
metadata:
  name: motion-detector
  namespace: edge
spec:
  cpuPerFlow: 1ms
  queueing: Preemptive
  emulate: true
---
apiVersion: flexshare.io/v1alpha1
kind: NetworkFunction
metadata:
  name: face-recognizer
  namespace: edge
spec:
  cpuPerFlow: 546us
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
  arrivalRate: 2000
  maxDelay: 1.1ms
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
  arrivalRate: 1000
  maxDelay: 1.1ms
  functions:
    - name: transcoder
    - name: motion-detector
