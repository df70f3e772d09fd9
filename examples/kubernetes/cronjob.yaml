# kubectl create configmap shop --from-file=examples/shop.yaml
# kubectl create secret generic shop --from-env-file=FILE   with SHOP_URL, STATE_URL and LAKE=s3://...
apiVersion: batch/v1
kind: CronJob
metadata:
  name: shop
spec:
  schedule: "*/15 * * * *"
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      backoffLimit: 2
      template:
        spec:
          restartPolicy: Never
          # On SIGTERM a run commits what its checkpoints cover.
          terminationGracePeriodSeconds: 120
          securityContext: {runAsNonRoot: true}
          containers:
            - name: headrace
              image: headrace
              imagePullPolicy: IfNotPresent
              args: [run, /pipelines/shop.yaml, --json]
              envFrom:
                - secretRef: {name: shop}
              resources:
                requests: {cpu: "1", memory: 512Mi}
              volumeMounts:
                - {name: pipelines, mountPath: /pipelines, readOnly: true}
          volumes:
            - name: pipelines
              configMap: {name: shop}
