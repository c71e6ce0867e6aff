kind: Cluster
apiVersion: kind.x-k8s.io/v1alpha4
nodes:
  # In-place resize is stable from Kubernetes 1.35.
  - role: control-plane
    image: kindest/node:v1.35.0
