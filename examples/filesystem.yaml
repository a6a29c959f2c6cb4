# An existing volume. Its Secret needs only the URL of Redis, if the volume remembers its bucket and keys:
#   kubectl -n ml create secret generic data --from-literal=metaurl=redis://:PASSWORD@HOST:6379/1
apiVersion: larder.io/v1alpha1
kind: FileSystem
metadata:
  name: data
  namespace: ml
spec:
  secretRef:
    name: data
