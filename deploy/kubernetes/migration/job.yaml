apiVersion: batch/v1
kind: Job
metadata:
  name: aclbridge-migration
spec:
  completionMode: Indexed
  completions: 8 # the N of --shard I/N below
  parallelism: 8 # a shard goes on following changes, so all must run at once
  # A shard that is cut off goes on when it is started again. One that fails does not stop the others.
  backoffLimitPerIndex: 10
  podFailurePolicy:
    rules:
      - action: Ignore
        onPodConditions:
          - type: DisruptionTarget
            status: "True"
      # Wrong usage or config, which no retry mends.
      - action: FailJob
        onExitCodes:
          operator: In
          values: [2]
  template:
    metadata:
      labels:
        aclbridge/redis-client: "true" # lets the pod through to Redis
    spec:
      restartPolicy: Never
      # Time to finish the objects under way, or to abort their parts.
      terminationGracePeriodSeconds: 120
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 65532
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: aclbridge
          image: aclbridge
          args:
            - migrate
            - sync
            - --config=/etc/aclbridge/aclbridge.toml
            - --from=tencent
            - --to=ceph
            - --account=media
            - --bucket=photos-1250000000 # repeat it, or use a *, for more buckets
            - --shard=$(SHARD)/8
          env:
            - name: SHARD
              valueFrom:
                fieldRef:
                  fieldPath: metadata.annotations['batch.kubernetes.io/job-completion-index']
          resources:
            requests:
              cpu: 250m
              memory: 128Mi
            limits:
              memory: 256Mi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - name: config
              mountPath: /etc/aclbridge
              readOnly: true
            - name: keys
              mountPath: /run/secrets/aclbridge
              readOnly: true
      volumes:
        - name: config
          configMap:
            name: aclbridge-migration
        - name: keys
          secret:
            secretName: aclbridge-keys
            defaultMode: 288 # 0440
