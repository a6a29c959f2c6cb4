# Takes a snapshot of the claim scratch of teams.yaml, and restores it to a new claim.
# The chart needs snapshots.enabled=true, and the cluster the CRDs and the controller of VolumeSnapshots.
apiVersion: snapshot.storage.k8s.io/v1
kind: VolumeSnapshotClass
metadata:
  name: larder
driver: csi.larder.io
deletionPolicy: Delete
---
apiVersion: snapshot.storage.k8s.io/v1
kind: VolumeSnapshot
metadata: {name: monday, namespace: vision}
spec:
  volumeSnapshotClassName: larder
  source: {persistentVolumeClaimName: scratch}
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata: {name: scratch-monday, namespace: vision}
spec:
  storageClassName: larder-scratch
  dataSource: {apiGroup: snapshot.storage.k8s.io, kind: VolumeSnapshot, name: monday}
  accessModes: [ReadWriteMany]
  resources: {requests: {storage: 1Gi}}
