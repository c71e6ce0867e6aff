{{- if .Values.monitoring.serviceMonitor }}
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  {{- include "flexshare.monitoringMetadata" . | nindent 2 }}
spec:
  selector:
    matchLabels:
      {{- include "flexshare.selectorLabels" . | nindent 6 }}
  endpoints:
    # `namespace` and `service` must stay those of the PoP and the NetworkService, not the operator's own.
    - {port: metrics, interval: {{ .Values.monitoring.interval }}, honorLabels: true}
{{- end }}
{{- if .Values.monitoring.podMonitor }}
---
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  {{- include "flexshare.monitoringMetadata" . | nindent 2 }}
spec:
  namespaceSelector:
    {{- toYaml (ternary (dict "any" true) (dict "matchNames" .Values.watchNamespaces) (empty .Values.watchNamespaces)) | nindent 4 }}
  selector:
    matchLabels:
      app.kubernetes.io/managed-by: flexshare
    matchExpressions:
      - {key: flexshare.io/instance, operator: Exists}
  podMetricsEndpoints:
    - {port: flexshare-admin, interval: {{ .Values.monitoring.interval }}}
{{- end }}
{{- if .Values.monitoring.rules }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  {{- include "flexshare.monitoringMetadata" . | nindent 2 }}
spec:
  {{- .Files.Get "files/alerts.yaml" | nindent 2 }}
{{- end }}
{{- if .Values.monitoring.dashboard }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "flexshare.monitoringMetadata" . | nindent 2 }}
    grafana_dashboard: "1"
data:
  flexshare.json: {{ .Files.Get "files/dashboard.json" | quote }}
{{- end }}
