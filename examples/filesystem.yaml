# For an existing volume, the Secret needs only the URL of Redis.
# If it also has bucket, access-key and secret-key, and Redis is empty, the operator formats a new volume.
#   kubectl -n ml create secret generic data --from-literal=metaurl=redis://:PASSWORD@HOST:6379/1
apiVersion: larder.io/v1alpha1
kind: FileSystem
metadata:
  name: data
  namespace: ml
spec:
  secretRef:
    name: data
