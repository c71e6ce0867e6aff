{{- if and .Values.rbac.aggregate (not .Values.watchNamespaces) }}
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ include "flexshare.globalname" . }}:view
  labels:
    {{- include "flexshare.labels" . | nindent 4 }}
    rbac.authorization.k8s.io/aggregate-to-view: "true"
rules:
  - apiGroups: [flexshare.io]
    resources: [pointsofpresence, networkfunctions, networkservices, vnfinstances]
    verbs: [get, list, watch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ include "flexshare.globalname" . }}:edit
  labels:
    {{- include "flexshare.labels" . | nindent 4 }}
    rbac.authorization.k8s.io/aggregate-to-edit: "true"
rules:
  - apiGroups: [flexshare.io]
    resources: [networkservices]
    verbs: [create, update, patch, delete, deletecollection]
---
{{- /* Not aggregated: a PoP's owner makes the operator start pods, write to tenants' namespaces and query a URL. */}}
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ include "flexshare.globalname" . }}:pop-owner
  labels:
    {{- include "flexshare.labels" . | nindent 4 }}
rules:
  - apiGroups: [flexshare.io]
    resources: [pointsofpresence, networkfunctions]
    verbs: [get, list, watch, create, update, patch, delete, deletecollection]
{{- end }}
