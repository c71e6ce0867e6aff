# Online Boutique: six kinds of request on ten microservices, with repeated calls.
# Calls, request mix and CPU a visit come from the traces and metrics of 2022-08-23 in IntelligentDDS/Nezha (MIT).
# CPU a visit is median CPU over mean rate, so it includes idle use, and its unit is inferred from the pods' limits.
# Assumed: 50 times the traced rates; the pool and its network delay; and the targets, each the traced median delay,
# rounded, but for frontend-only, whose 0.23ms is less than its CPU time.
apiVersion: flexshare.io/v1alpha1
kind: PointOfPresence
metadata: {name: boutique, namespace: edge}
spec:
  vmGroups:
    - {name: small, count: 12, maxCpu: 2, fixedCost: 3, cpuCost: 1}
    - {name: large, count: 6, maxCpu: 8, fixedCost: 8, cpuCost: 1}
  networkDelay: {default: 100us}
---
apiVersion: flexshare.io/v1alpha1
kind: NetworkFunction
metadata: {name: adservice, namespace: edge}
spec: {cpuPerFlow: 2.56ms, queueing: Preemptive, emulate: true}
---
apiVersion: flexshare.io/v1alpha1
kind: NetworkFunction
metadata: {name: cartservice, namespace: edge}
spec: {cpuPerFlow: 2.38ms, queueing: Preemptive, emulate: true}
---
apiVersion: flexshare.io/v1alpha1
kind: NetworkFunction
metadata: {name: checkoutservice, namespace: edge}
spec: {cpuPerFlow: 36.24ms, queueing: Preemptive, emulate: true}
---
apiVersion: flexshare.io/v1alpha1
kind: NetworkFunction
metadata: {name: currencyservice, namespace: edge}
spec: {cpuPerFlow: 4.01ms, queueing: Preemptive, emulate: true}
---
apiVersion: flexshare.io/v1alpha1
kind: NetworkFunction
metadata: {name: emailservice, namespace: edge}
spec: {cpuPerFlow: 3.65ms, queueing: Preemptive, emulate: true}
---
apiVersion: flexshare.io/v1alpha1
kind: NetworkFunction
metadata: {name: frontend, namespace: edge}
spec: {cpuPerFlow: 4.64ms, queueing: Preemptive, emulate: true}
---
apiVersion: flexshare.io/v1alpha1
kind: NetworkFunction
metadata: {name: paymentservice, namespace: edge}
spec: {cpuPerFlow: 2.49ms, queueing: Preemptive, emulate: true}
---
apiVersion: flexshare.io/v1alpha1
kind: NetworkFunction
metadata: {name: productcatalogservice, namespace: edge}
spec: {cpuPerFlow: 1.57ms, queueing: Preemptive, emulate: true}
---
apiVersion: flexshare.io/v1alpha1
kind: NetworkFunction
metadata: {name: recommendationservice, namespace: edge}
spec: {cpuPerFlow: 1.95ms, queueing: Preemptive, emulate: true}
---
apiVersion: flexshare.io/v1alpha1
kind: NetworkFunction
metadata: {name: shippingservice, namespace: edge}
spec: {cpuPerFlow: 2.34ms, queueing: Preemptive, emulate: true}
---
apiVersion: flexshare.io/v1alpha1
kind: NetworkService
metadata: {name: product, namespace: edge}
spec:
  popRef: {name: boutique}
  arrivalRate: 203
  maxDelay: 117ms
  functions:
    - name: frontend
    - name: productcatalogservice
    - name: currencyservice
    - name: cartservice
    - name: recommendationservice
    - name: adservice
  links:
    - {from: frontend, to: productcatalogservice, fraction: 6}
    - {from: recommendationservice, to: productcatalogservice}
    - {from: frontend, to: currencyservice, fraction: 2}
    - {from: frontend, to: cartservice}
    - {from: frontend, to: recommendationservice}
    - {from: frontend, to: adservice}
---
apiVersion: flexshare.io/v1alpha1
kind: NetworkService
metadata: {name: view-cart, namespace: edge}
spec:
  popRef: {name: boutique}
  arrivalRate: 84
  maxDelay: 187ms
  functions:
    - name: frontend
    - name: currencyservice
    - name: cartservice
    - name: recommendationservice
    - name: productcatalogservice
    - name: shippingservice
  links:
    - {from: frontend, to: currencyservice, fraction: 3.881}
    - {from: frontend, to: cartservice}
    - {from: frontend, to: recommendationservice}
    - {from: recommendationservice, to: productcatalogservice}
    - {from: frontend, to: productcatalogservice, fraction: 6.802}
    - {from: frontend, to: shippingservice}
---
apiVersion: flexshare.io/v1alpha1
kind: NetworkService
metadata: {name: home, namespace: edge}
spec:
  popRef: {name: boutique}
  arrivalRate: 45
  maxDelay: 451ms
  functions:
    - name: frontend
    - name: currencyservice
    - name: productcatalogservice
    - name: cartservice
    - name: adservice
  links:
    - {from: frontend, to: currencyservice, fraction: 10}
    - {from: frontend, to: productcatalogservice}
    - {from: frontend, to: cartservice}
    - {from: frontend, to: adservice}
---
apiVersion: flexshare.io/v1alpha1
kind: NetworkService
metadata: {name: add-to-cart, namespace: edge}
spec:
  popRef: {name: boutique}
  arrivalRate: 40
  maxDelay: 12ms
  functions: [{name: frontend}, {name: productcatalogservice}, {name: cartservice}]
  links:
    - {from: frontend, to: productcatalogservice}
    - {from: frontend, to: cartservice}
---
apiVersion: flexshare.io/v1alpha1
kind: NetworkService
metadata: {name: frontend-only, namespace: edge}
spec:
  popRef: {name: boutique}
  arrivalRate: 31
  maxDelay: 5ms
  functions: [{name: frontend}]
---
apiVersion: flexshare.io/v1alpha1
kind: NetworkService
metadata: {name: checkout, namespace: edge}
spec:
  popRef: {name: boutique}
  arrivalRate: 15
  maxDelay: 322ms
  functions:
    - name: frontend
    - name: checkoutservice
    - name: cartservice
    - name: productcatalogservice
    - name: shippingservice
    - name: paymentservice
    - name: emailservice
    - name: recommendationservice
    - name: currencyservice
  links:
    - {from: frontend, to: checkoutservice}
    - {from: checkoutservice, to: cartservice, fraction: 2}
    - {from: checkoutservice, to: productcatalogservice, fraction: 2.556}
    - {from: recommendationservice, to: productcatalogservice}
    - {from: frontend, to: productcatalogservice, fraction: 5}
    - {from: checkoutservice, to: shippingservice, fraction: 2}
    - {from: checkoutservice, to: paymentservice}
    - {from: checkoutservice, to: emailservice}
    - {from: frontend, to: recommendationservice}
    - {from: frontend, to: currencyservice}
