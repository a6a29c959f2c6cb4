package io.larder.base.metrics;

import java.util.List;
import java.util.Locale;

/**
 * Every metric of every Larder process. Users depend on the names and labels, so metrics may be
 * added but never renamed. The descriptions generate {@code docs/reference/metrics.md}.
 */
public enum Metric {
  BACKUP_AGE_SECONDS(
      Kind.GAUGE, "The age of the newest metadata backup, whichever client made it."),
  BACKUP_PERIOD_SECONDS(Kind.GAUGE, "The configured interval between metadata backups."),
  BACKUPS(Kind.COUNTER, "Backups of the metadata that this process has made."),
  BUCKET_LISTING_BYTES(Kind.GAUGE, "Heap memory used by the cached listings of a bucket."),
  BUCKET_NAME_REQUESTS(Kind.COUNTER, "Requests to a bucket for names and attributes."),
  BUFFER_USED_BYTES(Kind.GAUGE, "Buffer memory used by blocks."),
  CACHE_BLOCKS(Kind.GAUGE, "Blocks in the cache."),
  CACHE_BYPASSED_BYTES(
      Kind.COUNTER,
      "Bytes of blocks that were not cached. The reason is rule (an option excludes them), full"
          + " (the cache had no space) or disk (the disk was slow or failing).",
      "reason"),
  CACHE_CAPACITY_BYTES(Kind.GAUGE, "The maximum size of the cache."),
  CACHE_CLASS_BLOCKS(Kind.GAUGE, "The number of cached blocks in each class.", "class"),
  CACHE_CLASS_BYTES(Kind.GAUGE, "Space used by the blocks of each class.", "class"),
  CACHE_CLASS_EVICTED_BYTES(
      Kind.COUNTER, "Bytes that were evicted from the cache, or expired.", "class", "disk"),
  CACHE_DAMAGED_BLOCKS(Kind.COUNTER, "Cached blocks that failed their checksums."),
  CACHE_DISK_BAD(
      Kind.GAUGE, "1 while a disk is ejected for reads, because it fails or hangs.", "disk"),
  CACHE_DISK_CAPACITY_BYTES(Kind.GAUGE, "Each disk's share of cache-size.", "disk"),
  CACHE_DISK_FAILING(Kind.GAUGE, "1 while reads or writes of a disk fail or hang.", "disk"),
  CACHE_DISK_PAUSED(
      Kind.GAUGE,
      "1 while a disk accepts no new blocks, because it is full, fails or hangs.",
      "disk"),
  CACHE_DISK_USED_BYTES(Kind.GAUGE, "Space used by the cache on each disk.", "disk"),
  CACHE_EVICTED_BLOCKS(Kind.COUNTER, "Blocks that were evicted from the cache, or expired."),
  CACHE_HIT_BYTES(Kind.COUNTER, "Bytes that were read from the local cache."),
  CACHE_MISS_BYTES(
      Kind.COUNTER,
      "Bytes that were read and had to be fetched, either on demand or by read-ahead."),
  CACHE_MOVED_BLOCKS(Kind.COUNTER, "Blocks that were moved between cache disks to rebalance them."),
  CACHE_REFETCHED_BYTES(
      Kind.COUNTER, "Bytes that were fetched again because the cache had no space to keep them."),
  CACHE_REFETCH_RATIO(
      Kind.GAUGE,
      "The fraction of recently read bytes that were downloaded again because the cache had no"
          + " space to keep them."),
  CACHE_RESIDENT_DAMAGES(Kind.COUNTER, "Checks of resident files that found wrong bytes."),
  CACHE_RESIDENT_FILES(Kind.GAUGE, "Files that the cache holds whole."),
  CACHE_SKIPPED_BLOCKS(
      Kind.COUNTER, "Blocks that were not cached because the disk was full, slow or failing."),
  CACHE_UNPINNED_BLOCKS(
      Kind.COUNTER,
      "Blocks that were cached without their pin because pinned blocks had reached their limit."),
  CACHE_USED_BYTES(Kind.GAUGE, "Space used by cached blocks."),
  CLAIM_READ_BYTES(
      Kind.COUNTER,
      "Bytes that a mount pod returned to the kernel for each claim. With an empty namespace, the"
          + " claim other stands for those after the first 100, and unknown for unidentified"
          + " callers.",
      "claim_namespace",
      "claim"),
  CLAIM_REQUESTS(
      Kind.COUNTER,
      "The kernel's requests that succeeded, for each claim. The operation is read or write.",
      "claim_namespace",
      "claim",
      "operation"),
  CLAIM_SOURCE_BYTES(
      Kind.COUNTER,
      "Bytes that each claim read from blocks, by their source: local (the node's cache), peer (the"
          + " cache group) or store.",
      "claim_namespace",
      "claim",
      "source"),
  CLAIM_WRITTEN_BYTES(
      Kind.COUNTER,
      "Bytes that a mount pod received from the kernel for each claim.",
      "claim_namespace",
      "claim"),
  COMPACTIONS(Kind.COUNTER, "Chunks that were compacted into fewer slices."),
  CPU_THROTTLED_SECONDS(
      Kind.COUNTER,
      "How long the CPU limit of its container has stopped this mount or cache server."),
  CSI_CALLS(Kind.COUNTER, "CSI calls, by their method and their result.", "method", "code"),
  CSI_CALL_DURATION(Kind.HISTOGRAM, "How long CSI calls took.", "method"),
  CSI_PUBLISHED_VOLUME(
      Kind.GAUGE,
      "1 for each volume that the node plugin has published to a pod. The mount is the value of"
          + " its mount pod's label larder.io/mount. The claim is empty while it is not known.",
      "pod_uid",
      "namespace",
      "pod",
      "claim",
      "mount"),
  DEGRADED(
      Kind.GAUGE,
      "1 while this back end is failing and calls are waiting for it to recover.",
      "backend"),
  DELETIONS_QUEUED(Kind.GAUGE, "Slices whose objects wait to be deleted."),
  FUSE_ERRORS(Kind.COUNTER, "FUSE requests that failed with EIO."),
  FUSE_PARKED_REQUESTS(
      Kind.GAUGE,
      "FUSE requests that are queued because too many others are waiting for the object store."),
  FUSE_READ_BYTES(
      Kind.COUNTER,
      "Bytes returned to the kernel. Reads that the kernel serves from its page cache are not"
          + " counted."),
  FUSE_REQUESTS(Kind.COUNTER, "Requests from the kernel.", "operation"),
  FUSE_REQUEST_DURATION(Kind.HISTOGRAM, "How long the kernel's requests took.", "operation"),
  FUSE_TAKEOVERS(Kind.COUNTER, "How many times a new server process has taken over this mount."),
  FUSE_WRITTEN_BYTES(Kind.COUNTER, "Bytes received from the kernel in write requests."),
  GROUP_BUSY_ANSWERS(Kind.COUNTER, "Responses in which a member reported that it was overloaded."),
  GROUP_DAMAGED_ANSWERS(Kind.COUNTER, "Responses from members that failed their checksums."),
  GROUP_FALLBACKS(
      Kind.COUNTER,
      "Reads that fell back to another member or to the object store because the first member did"
          + " not serve them.",
      "to"),
  GROUP_FETCHED_BYTES(Kind.COUNTER, "Bytes received from members of the cache group."),
  GROUP_FETCHED_MISS_BYTES(
      Kind.COUNTER, "Bytes received from members of the cache group that had to fetch them first."),
  GROUP_FILL_BYTES(
      Kind.COUNTER,
      "Written bytes that fill-group-cache sent to their owners, or skipped.",
      "result"),
  GROUP_HEDGES(
      Kind.COUNTER, "Hedged reads, which were slow and so were also sent to a second source."),
  GROUP_MEMBERS(Kind.GAUGE, "Members of the cache group that are up."),
  GROUP_MEMBERS_SET_ASIDE(
      Kind.COUNTER,
      "How many times this client has ejected (set aside) a member that was failing or slow."),
  GROUP_MEMBER_ASIDE(
      Kind.GAUGE,
      "1 for each member that this client has currently ejected (set aside).",
      "member",
      "reason"),
  GROUP_MEMBER_HIT_DURATION(
      Kind.SUMMARY,
      "How long each member took to serve a cache hit, as measured by this client. Members after"
          + " the first 100 share the label value other.",
      "member"),
  GROUP_MIGRATED_BYTES(Kind.COUNTER, "Bytes that this member sent to their new owners."),
  GROUP_MIGRATION_LEFT_BYTES(
      Kind.GAUGE, "Bytes that this member still has to send to their new owners."),
  GROUP_RECEIVED_BYTES(Kind.COUNTER, "Bytes that peers sent to this member to store."),
  GROUP_RECOVERED_BYTES(
      Kind.COUNTER,
      "Bytes that this member fetched from a replica or a former owner instead of the object"
          + " store."),
  GROUP_REFUSED_REQUESTS(
      Kind.COUNTER, "Requests and connections that this member refused because it was overloaded."),
  GROUP_REPLICATED_BYTES(Kind.COUNTER, "Bytes that this member copied to other owners."),
  GROUP_SERVED_BYTES(
      Kind.COUNTER,
      "Bytes served to peers. The result is hit if they were already cached, and miss otherwise.",
      "result"),
  GROUP_SERVE_DURATION(
      Kind.HISTOGRAM,
      "How long this member took to serve a read, for hits and for misses.",
      "result"),
  GROUP_SPREAD_READS(
      Kind.COUNTER,
      "Reads of hot blocks that were redirected to other members to spread the load."),
  GROUP_UNREPLICATED_BLOCKS(Kind.COUNTER, "Downloaded blocks that did not reach all their owners."),
  INFO(
      Kind.GAUGE,
      "Always 1. The labels identify this mount or cache server.",
      "role",
      "version",
      "filesystem",
      "group",
      "member"),
  LOCK_WAITERS(Kind.GAUGE, "Calls that are waiting for a lock."),
  MOUNT_STALE(
      Kind.GAUGE,
      "1 while a mount of a volume is stale for this cause, and must be mounted again.",
      "cause"),
  OPEN_FILES(Kind.GAUGE, "Files that are open."),
  OPERATOR_LEADER(Kind.GAUGE, "1 in the operator replica that is the leader."),
  OPERATOR_RECONCILE_DURATION(Kind.HISTOGRAM, "How long reconciliations took.", "kind"),
  OPERATOR_RECONCILIATIONS(
      Kind.COUNTER,
      "Reconciliations, by kind and result. The result 'failed' means an unexpected error.",
      "kind",
      "result"),
  PASSTHROUGH_FILES(Kind.GAUGE, "Open files that the kernel reads without the server."),
  PASSTHROUGH_OPENS(
      Kind.COUNTER, "Opens of resident files that were passed through to the kernel."),
  PASSTHROUGH_STATE(
      Kind.GAUGE,
      "Always 1. The state is on if the mount uses passthrough. Otherwise it says why not:"
          + " writable, disabled, watched, kernel, privilege, disk, remount or refused.",
      "state"),
  READ_BYTES(
      Kind.COUNTER,
      "Bytes that were read from blocks, by their source: local, peer or store.",
      "source"),
  READ_DURATION(
      Kind.HISTOGRAM,
      "How long reads of blocks waited, by their source. Read-ahead shortens the wait.",
      "source"),
  REDIS_REQUEST_DURATION(Kind.HISTOGRAM, "How long round trips to Redis took."),
  SCRATCH_BYTES(
      Kind.GAUGE, "The size of the scratch files, which hold what is being written to a bucket."),
  STAGING_BLOCKS(Kind.GAUGE, "Blocks that wait on the local disk to be uploaded."),
  STAGING_BYPASSED_BLOCKS(
      Kind.COUNTER, "Blocks that were uploaded directly because staging was full or failing."),
  STAGING_BYTES(Kind.GAUGE, "The size of the staged blocks."),
  STAGING_DAMAGED_BLOCKS(
      Kind.COUNTER, "Staged blocks that were missing or damaged, and so are lost."),
  STAGING_OLDEST_AGE_SECONDS(Kind.GAUGE, "How long the oldest staged block has waited."),
  STORE_DOWNLOADED_BYTES(Kind.COUNTER, "Bytes received from the object store."),
  STORE_ERRORS(Kind.COUNTER, "Requests for blocks to the object store that failed."),
  STORE_REQUESTS(Kind.COUNTER, "Requests for blocks to the object store."),
  STORE_REQUEST_DURATION(
      Kind.HISTOGRAM,
      "How long the object store took to complete requests for blocks.",
      "operation"),
  STORE_SLOWNESS_RATIO(
      Kind.GAUGE,
      "The time that recent downloads took, divided by the longest that they should take. Above 1,"
          + " the object store is slow."),
  STORE_UPLOADED_BYTES(Kind.COUNTER, "Bytes sent to the object store."),
  WARMUP_DONE_BYTES(Kind.GAUGE, "Bytes that a WarmupJob has cached.", "job_namespace", "name"),
  WARMUP_PLANNED_BYTES(
      Kind.GAUGE, "Bytes that a WarmupJob plans to cache.", "job_namespace", "name"),
  WATCH_CURRENT(
      Kind.GAUGE,
      "1 while Redis is reporting changes to a mount with the watch option, so that the kernel may"
          + " cache files for a long time."),
  WATCH_DECLINED(
      Kind.COUNTER,
      "Files that a mount with the watch option lets the kernel cache only briefly, because the"
          + " name is over 103 bytes long or memory is short."),
  WATCH_INODES(Kind.GAUGE, "Inodes whose metadata a mount with the watch option has cached."),
  WATCH_RECALLS(
      Kind.COUNTER, "Files that were invalidated in the kernel's cache because they had changed."),
  WRITE_BUFFERED_BYTES(Kind.GAUGE, "Memory that holds written bytes until they are stored."),
  WRITE_FAILURES(
      Kind.COUNTER, "How many times writes to a file were accepted and then could not be stored.");

  /** The Prometheus type of a metric. Histograms and summaries always measure durations. */
  public enum Kind {
    COUNTER,
    GAUGE,
    HISTOGRAM,
    SUMMARY
  }

  private final Kind kind;
  private final String help;

  @SuppressWarnings("ImmutableEnumChecker")
  private final List<String> labels;

  Metric(Kind kind, String help, String... labels) {
    this.kind = kind;
    this.help = help;
    this.labels = List.of(labels);
  }

  public Kind kind() {
    return kind;
  }

  public String help() {
    return help;
  }

  public List<String> labels() {
    return labels;
  }

  String meterName() {
    return "larder." + name().toLowerCase(Locale.ROOT).replace('_', '.');
  }

  /** Returns the name as Prometheus shows it, with its suffix. */
  public String shownName() {
    return meterName().replace('.', '_')
        + switch (kind) {
          case COUNTER -> "_total";
          case GAUGE -> "";
          case HISTOGRAM, SUMMARY -> "_seconds";
        };
  }
}
