# A run as a KubeRay job that scales from zero. UNTRIED: it has not run on Kubernetes.
# Results and the checkpoint go to a volume, so they outlive the head.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: islands
spec:
  entrypoint: >-
    python -m islands problem=custom problem.objective=/data/model.py:cost
    'problem.bounds=[[0,1],[-5,5]]' method=auto concurrency=64
    results=/data checkpoint=/data/checkpoint
  shutdownAfterJobFinishes: true
  rayClusterSpec:
    rayVersion: "2.61.0"  # that of the image; from 2.61 on, Ray does not start without a token
    authOptions: {mode: token}
    enableInTreeAutoscaling: true
    headGroupSpec:
      rayStartParams: {num-cpus: "0"}
      template:
        spec:
          containers:
            - name: head
              image: my-image-with-islands
              volumeMounts: [{name: data, mountPath: /data}]
          volumes: [{name: data, persistentVolumeClaim: {claimName: islands}}]
    workerGroupSpecs:
      - groupName: spot
        minReplicas: 0
        maxReplicas: 16
        rayStartParams: {}
        template:
          spec:
            containers:
              - name: worker
                image: my-image-with-islands
                resources: {limits: {cpu: "4", memory: 4Gi}}
