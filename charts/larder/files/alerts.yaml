groups:
- name: larder
  rules:
  - alert: LarderBackendDown
    expr: larder_degraded == 1
    for: 1m
    labels: {severity: critical}
    annotations: {summary: 'Calls of {{ $labels.instance }} wait for its back end ({{ $labels.backend }}).'}
  - alert: LarderMountStale
    expr: larder_mount_stale{cause!="moved"} == 1
    for: 1m
    labels: {severity: critical}
    annotations: {summary: 'The mount at {{ $labels.instance }} is stale ({{ $labels.cause }}), and its programs get errors.'}
  - alert: LarderCallsFail
    expr: increase(larder_fuse_errors_total[5m]) > 0
    labels: {severity: critical}
    annotations: {summary: 'Programs on {{ $labels.instance }} get EIO.'}
  - alert: LarderUploadsBehind
    expr: larder_staging_oldest_age_seconds > 3600
    for: 5m
    labels: {severity: warning}
    annotations: {summary: 'Written blocks have been only on {{ $labels.instance }} for over an hour.'}
  - alert: LarderBackupsBehind
    expr: larder_backup_age_seconds > 3 * larder_backup_period_seconds
    for: 15m
    labels: {severity: warning}
    annotations: {summary: 'The metadata of the volume that {{ $labels.instance }} uses is not being backed up.'}
  - alert: LarderDiskFailing
    expr: larder_cache_disk_failing == 1
    for: 5m
    labels: {severity: warning}
    annotations: {summary: 'The cache disk {{ $labels.disk }} of {{ $labels.instance }} fails or hangs.'}
  - alert: LarderBlocksDamaged
    expr: increase(larder_cache_damaged_blocks_total[15m]) > 10
    labels: {severity: warning}
    annotations: {summary: 'Cached blocks of {{ $labels.instance }} keep failing their checksums.'}
  - alert: LarderMemberSetAside
    expr: count by (member, reason) (larder_group_member_aside)
    for: 5m
    labels: {severity: warning}
    annotations: {summary: 'Clients do not use the member {{ $labels.member }}, as it is {{ $labels.reason }}.'}
  - alert: LarderCacheTooSmall
    expr: larder_cache_refetch_ratio > 0.1
    for: 15m
    labels: {severity: warning}
    annotations: {summary: '{{ $labels.instance }} keeps downloading blocks that did not fit in its cache.'}
  - alert: LarderStoreSlow
    expr: larder_store_slowness_ratio > 1
    for: 10m
    labels: {severity: warning}
    annotations: {summary: 'The object store is slow for {{ $labels.instance }}.'}
  - alert: LarderServerRestarting
    expr: increase(larder_fuse_takeovers_total[15m]) > 3
    labels: {severity: warning}
    annotations: {summary: 'The server of the mount at {{ $labels.instance }} keeps being replaced.'}
  - alert: LarderOperatorNotLeading
    expr: max(larder_operator_leader) == 0
    for: 5m
    labels: {severity: warning}
    annotations: {summary: 'No replica of the operator leads, so no resource is reconciled.'}
