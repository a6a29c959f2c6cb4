# Unit tests for the chart's alerts. MonitoringTest runs them with `promtool test rules`.
rule_files: [../../../../charts/larder/files/alerts.yaml]
tests:
- name: everything is wrong
  interval: 1m
  input_series:
  - {series: 'larder_degraded{instance="a",backend="metadata"}', values: 1x40}
  - {series: 'larder_mount_stale{instance="a",cause="restored"}', values: 1x40}
  - {series: 'larder_fuse_errors_total{instance="a"}', values: 0+1x40}
  - {series: 'larder_staging_oldest_age_seconds{instance="a"}', values: 4000x40}
  - {series: 'larder_backup_age_seconds{instance="a"}', values: 11000x40}
  - {series: 'larder_backup_period_seconds{instance="a"}', values: 3600x40}
  - {series: 'larder_cache_disk_failing{instance="a",disk="/d"}', values: 1x40}
  - {series: 'larder_cache_damaged_blocks_total{instance="a"}', values: 0+1x40}
  - {series: 'larder_group_member_aside{instance="a",member="m",reason="slow"}', values: 1x40}
  - {series: 'larder_cache_refetch_ratio{instance="a"}', values: 0.5x40}
  - {series: 'larder_store_slowness_ratio{instance="a"}', values: 2x40}
  - {series: 'larder_fuse_takeovers_total{instance="a"}', values: 0+1x40}
  - {series: 'larder_operator_leader{instance="a"}', values: 0x40}
  alert_rule_test:
  - alertname: LarderBackendDown
    eval_time: 30m
    exp_alerts:
    - exp_labels: {instance: a, severity: critical, backend: metadata}
      exp_annotations: {summary: 'Calls of a wait for its back end (metadata).'}
  - alertname: LarderMountStale
    eval_time: 30m
    exp_alerts:
    - exp_labels: {instance: a, severity: critical, cause: restored}
      exp_annotations: {summary: 'The mount at a is stale (restored), and its programs get errors.'}
  - alertname: LarderCallsFail
    eval_time: 30m
    exp_alerts:
    - exp_labels: {instance: a, severity: critical}
      exp_annotations: {summary: 'Programs on a get EIO.'}
  - alertname: LarderUploadsBehind
    eval_time: 30m
    exp_alerts:
    - exp_labels: {instance: a, severity: warning}
      exp_annotations: {summary: 'Written blocks have been only on a for over an hour.'}
  - alertname: LarderBackupsBehind
    eval_time: 30m
    exp_alerts:
    - exp_labels: {severity: warning, instance: a}
      exp_annotations: {summary: 'The metadata of the volume that a uses is not being backed up.'}
  - alertname: LarderDiskFailing
    eval_time: 30m
    exp_alerts:
    - exp_labels: {instance: a, severity: warning, disk: /d}
      exp_annotations: {summary: 'The cache disk /d of a fails or hangs.'}
  - alertname: LarderBlocksDamaged
    eval_time: 30m
    exp_alerts:
    - exp_labels: {instance: a, severity: warning}
      exp_annotations: {summary: 'Cached blocks of a keep failing their checksums.'}
  - alertname: LarderMemberSetAside
    eval_time: 30m
    exp_alerts:
    - exp_labels: {severity: warning, member: m, reason: slow}
      exp_annotations: {summary: 'Clients do not use the member m, as it is slow.'}
  - alertname: LarderCacheTooSmall
    eval_time: 30m
    exp_alerts:
    - exp_labels: {instance: a, severity: warning}
      exp_annotations: {summary: 'a keeps downloading blocks that did not fit in its cache.'}
  - alertname: LarderStoreSlow
    eval_time: 30m
    exp_alerts:
    - exp_labels: {instance: a, severity: warning}
      exp_annotations: {summary: 'The object store is slow for a.'}
  - alertname: LarderServerRestarting
    eval_time: 30m
    exp_alerts:
    - exp_labels: {instance: a, severity: warning}
      exp_annotations: {summary: 'The server of the mount at a keeps being replaced.'}
  - alertname: LarderOperatorNotLeading
    eval_time: 30m
    exp_alerts:
    - exp_labels: {severity: warning}
      exp_annotations: {summary: 'No replica of the operator leads, so no resource is reconciled.'}
- name: all is well, or was wrong only for a moment
  interval: 1m
  input_series:
  - {series: 'larder_degraded{instance="a",backend="metadata"}', values: 0x40}
  - {series: 'larder_mount_stale{instance="a",cause="moved"}', values: 1x40}
  - {series: 'larder_fuse_errors_total{instance="a"}', values: 7x40}
  - {series: 'larder_staging_oldest_age_seconds{instance="a"}', values: 60x40}
  - {series: 'larder_backup_age_seconds{instance="a"}', values: 4500x40}
  - {series: 'larder_backup_period_seconds{instance="a"}', values: 3600x40}
  - {series: 'larder_cache_disk_failing{instance="a",disk="/d"}', values: 0x40}
  - {series: 'larder_cache_damaged_blocks_total{instance="a"}', values: 0x25 1x15}
  - {series: 'larder_group_member_aside{instance="a",member="m",reason="slow"}', values: _x28 1x10}
  - {series: 'larder_cache_refetch_ratio{instance="a"}', values: 0.05x40}
  - {series: 'larder_store_slowness_ratio{instance="a"}', values: 0.3x40}
  - {series: 'larder_fuse_takeovers_total{instance="a"}', values: 0x25 1x15}
  - {series: 'larder_operator_leader{instance="a"}', values: 1x40}
  alert_rule_test:
  - {alertname: LarderBackendDown, eval_time: 30m, exp_alerts: []}
  - {alertname: LarderMountStale, eval_time: 30m, exp_alerts: []}
  - {alertname: LarderCallsFail, eval_time: 30m, exp_alerts: []}
  - {alertname: LarderUploadsBehind, eval_time: 30m, exp_alerts: []}
  - {alertname: LarderBackupsBehind, eval_time: 30m, exp_alerts: []}
  - {alertname: LarderDiskFailing, eval_time: 30m, exp_alerts: []}
  - {alertname: LarderBlocksDamaged, eval_time: 30m, exp_alerts: []}
  - {alertname: LarderMemberSetAside, eval_time: 30m, exp_alerts: []}
  - {alertname: LarderCacheTooSmall, eval_time: 30m, exp_alerts: []}
  - {alertname: LarderStoreSlow, eval_time: 30m, exp_alerts: []}
  - {alertname: LarderServerRestarting, eval_time: 30m, exp_alerts: []}
  - {alertname: LarderOperatorNotLeading, eval_time: 30m, exp_alerts: []}
