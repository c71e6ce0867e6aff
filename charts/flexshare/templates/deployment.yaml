apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "flexshare.metadata" . | nindent 2 }}
spec:
  replicas: {{ .Values.replicas }}
  selector:
    matchLabels:
      {{- include "flexshare.selectorLabels" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "flexshare.labels" . | nindent 8 }}
      {{- with .Values.podAnnotations }}
      annotations:
        {{- toYaml . | nindent 8 }}
      {{- end }}
    spec:
      serviceAccountName: {{ include "flexshare.fullname" . }}
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: operator
          image: {{ include "flexshare.image" . | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          command: [flexshare-operator]
          args:
            - --lease={{ .Release.Namespace }}/{{ include "flexshare.fullname" . }}
            - --lease-seconds={{ .Values.leaseSeconds }}
            - --resync-seconds={{ .Values.resyncSeconds }}
            - --stall-seconds={{ .Values.stallSeconds }}
            - --log-level={{ .Values.logLevel }}
            - {{ printf "--dataplane-image=%s" (include "flexshare.image" .) | quote }}
            {{- range .Values.imagePullSecrets }}
            - {{ printf "--dataplane-pull-secret=%s" . | quote }}
            {{- end }}
            {{- range .Values.watchNamespaces }}
            - --namespace={{ . }}
            {{- end }}
            {{- range $key, $value := .Values.popSelector }}
            - {{ printf "--pop-label=%s=%s" $key $value | quote }}
            {{- end }}
            {{- with .Values.apiServer }}
            - {{ printf "--api-server=%s" . | quote }}
            {{- end }}
          ports:
            - {name: metrics, containerPort: 8080}
          startupProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 1
            failureThreshold: 180
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 5
            timeoutSeconds: 10
            failureThreshold: 3
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            periodSeconds: 2
            timeoutSeconds: 10
          resources:
            {{- toYaml .Values.resources | nindent 12 }}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              {{- include "flexshare.selectorLabels" . | nindent 14 }}
      {{- with .Values.imagePullSecrets }}
      imagePullSecrets:
        {{- range . }}
        - name: {{ quote . }}
        {{- end }}
      {{- end }}
      {{- range $field := list "priorityClassName" "nodeSelector" "tolerations" }}
      {{- with get $.Values $field }}
      {{- toYaml (dict $field .) | nindent 6 }}
      {{- end }}
      {{- end }}
