apiVersion: v2
name: flexshare
description: Shares, sizes and prioritises network functions so that every delay target is met at the least cost
type: application
version: 0.1.0
appVersion: "0.1.0"
# In-place pod resize, and the pod's observedGeneration that confirms it.
kubeVersion: ">=1.34.0-0"
keywords: [nfv, edge, operator, cost]
