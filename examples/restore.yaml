# Loads a backup of the FileSystem's metadata into its empty Redis. It runs once, and fails if Redis holds the volume.
# With claim or path, it restores one directory into the live volume instead. docs/restoring.md has both procedures.
apiVersion: larder.io/v1alpha1
kind: Restore
metadata:
  name: after-redis-loss
  namespace: ml
spec:
  fileSystem: data
  # backup: dump-2026-01-02-030405.json.gz # A name from the FileSystem's status.backups. The default is the newest.
  # time: "2026-01-02T03:00:00Z" # Or the last backup by this time.
  # claim: vision/scratch # Only this claim's directory. If the claim has files, the restored ones go into a new subdirectory.
  # replace: true # Delete the claim's files, and put the restored ones in their place.
