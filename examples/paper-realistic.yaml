# The realistic scenario of Malandrino, Chiasserini, Einziger and Scalosub, arXiv 1910.03611.
# From the paper: the functions, their rates and CPU needs (read as flows a second and core-seconds), and the costs.
# Assumed: every delay target; the links, chosen to give its rates; 30 VMs, as 17 functions cannot run on its 10;
# and that a VM's 1000 units are 4 cores, as its step 3 wants over 2.7 for see-through-server at twice the traffic.
apiVersion: flexshare.io/v1alpha1
kind: PointOfPresence
metadata: {name: intersection, namespace: edge}
spec:
  vmGroups:
    - {name: standard, count: 30, maxCpu: 4, fixedCost: 1000, cpuCost: 250}
---
apiVersion: flexshare.io/v1alpha1
kind: NetworkFunction
metadata: {name: enb, namespace: edge}
spec: {cpuPerFlow: 100us, queueing: Preemptive, emulate: true}
---
apiVersion: flexshare.io/v1alpha1
kind: NetworkFunction
metadata: {name: epc-sgw, namespace: edge}
spec: {cpuPerFlow: 100us, queueing: Preemptive, emulate: true}
---
apiVersion: flexshare.io/v1alpha1
kind: NetworkFunction
metadata: {name: epc-pgw, namespace: edge}
spec: {cpuPerFlow: 100us, queueing: Preemptive, emulate: true}
---
apiVersion: flexshare.io/v1alpha1
kind: NetworkFunction
metadata: {name: epc-mme, namespace: edge}
spec: {cpuPerFlow: 1ms, queueing: Preemptive, emulate: true}
---
apiVersion: flexshare.io/v1alpha1
kind: NetworkFunction
metadata: {name: epc-hss, namespace: edge}
spec: {cpuPerFlow: 100us, queueing: Preemptive, emulate: true}
---
apiVersion: flexshare.io/v1alpha1
kind: NetworkFunction
metadata: {name: car-information, namespace: edge}
spec: {cpuPerFlow: 1ms, queueing: Preemptive, emulate: true}
---
apiVersion: flexshare.io/v1alpha1
kind: NetworkFunction
metadata: {name: collision-detector, namespace: edge}
spec: {cpuPerFlow: 1ms, queueing: Preemptive, emulate: true}
---
apiVersion: flexshare.io/v1alpha1
kind: NetworkFunction
metadata: {name: manufacturer-database, namespace: edge}
spec: {cpuPerFlow: 100us, queueing: Preemptive, emulate: true}
---
apiVersion: flexshare.io/v1alpha1
kind: NetworkFunction
metadata: {name: alarm-generator, namespace: edge}
spec: {cpuPerFlow: 100us, queueing: Preemptive, emulate: true}
---
apiVersion: flexshare.io/v1alpha1
kind: NetworkFunction
metadata: {name: see-through-server, namespace: edge}
spec: {cpuPerFlow: 5ms, queueing: Preemptive, emulate: true}
---
apiVersion: flexshare.io/v1alpha1
kind: NetworkFunction
metadata: {name: see-through-database, namespace: edge}
spec: {cpuPerFlow: 100us, queueing: Preemptive, emulate: true}
---
apiVersion: flexshare.io/v1alpha1
kind: NetworkFunction
metadata: {name: iot-authentication, namespace: edge}
spec: {cpuPerFlow: 100us, queueing: Preemptive, emulate: true}
---
apiVersion: flexshare.io/v1alpha1
kind: NetworkFunction
metadata: {name: iot-application, namespace: edge}
spec: {cpuPerFlow: 1ms, queueing: Preemptive, emulate: true}
---
apiVersion: flexshare.io/v1alpha1
kind: NetworkFunction
metadata: {name: robot-control, namespace: edge}
spec: {cpuPerFlow: 1ms, queueing: Preemptive, emulate: true}
---
apiVersion: flexshare.io/v1alpha1
kind: NetworkFunction
metadata: {name: robot-video, namespace: edge}
spec: {cpuPerFlow: 100us, queueing: Preemptive, emulate: true}
---
apiVersion: flexshare.io/v1alpha1
kind: NetworkFunction
metadata: {name: video-cdn, namespace: edge}
spec: {cpuPerFlow: 100us, queueing: Preemptive, emulate: true}
---
apiVersion: flexshare.io/v1alpha1
kind: NetworkFunction
metadata: {name: video-origin, namespace: edge}
spec: {cpuPerFlow: 1ms, queueing: Preemptive, emulate: true}
---
apiVersion: flexshare.io/v1alpha1
kind: NetworkService
metadata: {name: collision-avoidance, namespace: edge}
spec:
  popRef: {name: intersection}
  arrivalRate: 117.69
  maxDelay: 5ms
  functions:
    - name: enb
    - name: epc-mme
    - name: epc-hss
    - name: epc-sgw
    - name: epc-pgw
    - name: car-information
    - name: collision-detector
    - name: manufacturer-database
    - name: alarm-generator
  links:
    - {from: enb, to: epc-mme, fraction: 0.1}
    - {from: epc-mme, to: epc-hss}
    - {from: enb, to: epc-sgw}
    - {from: epc-sgw, to: epc-pgw}
    - {from: epc-pgw, to: car-information}
    - {from: car-information, to: collision-detector}
    - {from: collision-detector, to: manufacturer-database}
    - {from: collision-detector, to: alarm-generator, fraction: 0.1}
---
apiVersion: flexshare.io/v1alpha1
kind: NetworkService
metadata: {name: see-through, namespace: edge}
spec:
  popRef: {name: intersection}
  arrivalRate: 179.82
  maxDelay: 50ms
  functions:
    - name: enb
    - name: epc-mme
    - name: epc-hss
    - name: epc-sgw
    - name: epc-pgw
    - name: car-information
    - name: see-through-server
    - name: see-through-database
  links:
    - {from: enb, to: epc-mme, fraction: 0.1}
    - {from: epc-mme, to: epc-hss}
    - {from: enb, to: epc-sgw}
    - {from: epc-sgw, to: epc-pgw}
    - {from: epc-pgw, to: car-information}
    - {from: car-information, to: see-through-server}
    - {from: see-through-server, to: see-through-database, fraction: 0.1}
---
apiVersion: flexshare.io/v1alpha1
kind: NetworkService
metadata: {name: urban-sensing, namespace: edge}
spec:
  popRef: {name: intersection}
  arrivalRate: 50
  maxDelay: 100ms
  functions:
    - name: enb
    - name: epc-mme
    - name: epc-hss
    - name: epc-sgw
    - name: epc-pgw
    - name: iot-authentication
    - name: iot-application
  links:
    - {from: enb, to: epc-mme, fraction: 0.1}
    - {from: epc-mme, to: epc-hss}
    - {from: enb, to: epc-sgw}
    - {from: epc-sgw, to: epc-pgw}
    - {from: epc-pgw, to: iot-authentication, fraction: 0.4}
    - {from: iot-authentication, to: iot-application}
---
apiVersion: flexshare.io/v1alpha1
kind: NetworkService
metadata: {name: smart-factory, namespace: edge}
spec:
  popRef: {name: intersection}
  arrivalRate: 50
  maxDelay: 5ms
  functions:
    - name: enb
    - name: epc-mme
    - name: epc-hss
    - name: epc-sgw
    - name: epc-pgw
    - name: robot-control
    - name: robot-video
  links:
    - {from: enb, to: epc-mme, fraction: 0.1}
    - {from: epc-mme, to: epc-hss}
    - {from: enb, to: epc-sgw}
    - {from: epc-sgw, to: epc-pgw}
    - {from: epc-pgw, to: robot-control}
    - {from: robot-control, to: robot-video, fraction: 0.1}
---
apiVersion: flexshare.io/v1alpha1
kind: NetworkService
metadata: {name: entertainment, namespace: edge}
spec:
  popRef: {name: intersection}
  arrivalRate: 179.82
  maxDelay: 100ms
  functions:
    - name: enb
    - name: epc-mme
    - name: epc-hss
    - name: epc-sgw
    - name: epc-pgw
    - name: video-cdn
    - name: video-origin
  links:
    - {from: enb, to: epc-mme, fraction: 0.1}
    - {from: epc-mme, to: epc-hss}
    - {from: enb, to: epc-sgw}
    - {from: epc-sgw, to: epc-pgw}
    - {from: epc-pgw, to: video-cdn}
    - {from: video-cdn, to: video-origin, fraction: 0.0995}
