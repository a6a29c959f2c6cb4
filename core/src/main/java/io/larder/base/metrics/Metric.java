package io.larder.base.metrics;

import java.util.List;
import java.util.Locale;

/**
 * Every metric of every process. Their names and labels are a promise to users: add, and never
 * rename.
 */
public enum Metric {
  BACKUP_AGE_SECONDS(Kind.GAUGE, "The age of the newest backup of the metadata, by any client."),
  BACKUP_PERIOD_SECONDS(Kind.GAUGE, "How often the metadata is to be backed up."),
  BACKUPS(Kind.COUNTER, "Backups of the metadata that this process has made."),
  BUCKET_LISTING_BYTES(Kind.GAUGE, "Heap that holds a bucket's listings."),
  BUCKET_NAME_REQUESTS(Kind.COUNTER, "Requests to a bucket for names and attributes."),
  BUFFER_USED_BYTES(Kind.GAUGE, "Memory that holds blocks."),
  CACHE_BLOCKS(Kind.GAUGE, "Blocks in the cache."),
  CACHE_BYPASSED_BYTES(
      Kind.COUNTER,
      "Bytes of blocks that did not enter the cache: by a rule, as it was full, or as its disk was"
          + " slow or failing.",
      "reason"),
  CACHE_CAPACITY_BYTES(Kind.GAUGE, "Space that cached blocks may take."),
  CACHE_CLASS_BLOCKS(Kind.GAUGE, "Cached blocks of a class.", "class"),
  CACHE_CLASS_BYTES(Kind.GAUGE, "Space that a class of blocks takes.", "class"),
  CACHE_CLASS_EVICTED_BYTES(
      Kind.COUNTER, "Bytes that left the cache to make room, or expired.", "class", "disk"),
  CACHE_DAMAGED_BLOCKS(Kind.COUNTER, "Cached blocks that failed their checksums."),
  CACHE_DISK_BAD(Kind.GAUGE, "1 while a disk is not read, as it fails or hangs.", "disk"),
  CACHE_DISK_CAPACITY_BYTES(Kind.GAUGE, "A disk's part of the cache's size.", "disk"),
  CACHE_DISK_FAILING(Kind.GAUGE, "1 while reads or writes of a disk fail or hang.", "disk"),
  CACHE_DISK_PAUSED(
      Kind.GAUGE, "1 while a disk takes no blocks, as it is full, fails or hangs.", "disk"),
  CACHE_DISK_USED_BYTES(Kind.GAUGE, "Space that the cache takes on a disk.", "disk"),
  CACHE_EVICTED_BLOCKS(Kind.COUNTER, "Blocks that left the cache to make room, or expired."),
  CACHE_HIT_BYTES(Kind.COUNTER, "Bytes that were read from the local cache."),
  CACHE_MISS_BYTES(Kind.COUNTER, "Bytes that were fetched for a reader, ahead of it or not."),
  CACHE_MOVED_BLOCKS(Kind.COUNTER, "Blocks that were moved to the disk that should have them."),
  CACHE_REFETCHED_BYTES(
      Kind.COUNTER, "Bytes that were fetched again, as the cache had had no room to keep them."),
  CACHE_REFETCH_RATIO(
      Kind.GAUGE, "The part of recent reads that was downloaded again for that reason."),
  CACHE_SKIPPED_BLOCKS(
      Kind.COUNTER, "Blocks that were not cached, as the disk was full, slow or failing."),
  CACHE_UNPINNED_BLOCKS(
      Kind.COUNTER, "Blocks that were cached as normal, as pins had all that they may."),
  CACHE_USED_BYTES(Kind.GAUGE, "Space that cached blocks take."),
  COMPACTIONS(Kind.COUNTER, "Chunks that were rewritten with fewer records."),
  CSI_CALLS(Kind.COUNTER, "CSI calls, by their method and their result.", "method", "code"),
  CSI_CALL_DURATION(Kind.HISTOGRAM, "How long CSI calls took.", "method"),
  DEGRADED(Kind.GAUGE, "1 while calls to this back end fail, and wait for it.", "backend"),
  DELETIONS_QUEUED(Kind.GAUGE, "Slices whose objects wait to be deleted."),
  FUSE_ERRORS(Kind.COUNTER, "Requests that were answered with EIO."),
  FUSE_PARKED_REQUESTS(Kind.GAUGE, "Requests that wait for their turn at the object store."),
  FUSE_READ_BYTES(
      Kind.COUNTER, "Bytes given to the kernel. Reads from its page cache are not seen."),
  FUSE_REQUESTS(Kind.COUNTER, "Requests from the kernel.", "operation"),
  FUSE_REQUEST_DURATION(Kind.HISTOGRAM, "How long the kernel's requests took.", "operation"),
  FUSE_TAKEOVERS(Kind.COUNTER, "Servers that this mount has had before this one."),
  FUSE_WRITTEN_BYTES(Kind.COUNTER, "Bytes taken from the kernel."),
  GROUP_BUSY_ANSWERS(Kind.COUNTER, "Times that a member said that it is overloaded."),
  GROUP_DAMAGED_ANSWERS(Kind.COUNTER, "Answers of members that failed their checksums."),
  GROUP_FALLBACKS(
      Kind.COUNTER, "Reads that the member asked first did not answer, by where they went.", "to"),
  GROUP_FETCHED_BYTES(Kind.COUNTER, "Bytes received from members of the cache group."),
  GROUP_FILL_BYTES(
      Kind.COUNTER,
      "Written bytes that were to go to their owners, by whether they did.",
      "result"),
  GROUP_HEDGES(Kind.COUNTER, "Late reads that were also sent elsewhere."),
  GROUP_MEMBERS(Kind.GAUGE, "Members of the cache group that are present."),
  GROUP_MEMBERS_SET_ASIDE(Kind.COUNTER, "Times that a member was set aside."),
  GROUP_MEMBER_ASIDE(
      Kind.GAUGE, "1 for each member that this client has set aside.", "member", "reason"),
  GROUP_MEMBER_HIT_DURATION(
      Kind.SUMMARY,
      "How long each member took to send what it had cached, as this client saw it. Members beyond"
          + " 100 are other.",
      "member"),
  GROUP_MIGRATED_BYTES(Kind.COUNTER, "Bytes that this member sent to their new owners."),
  GROUP_MIGRATION_LEFT_BYTES(Kind.GAUGE, "Bytes that this member has yet to hand over."),
  GROUP_RECEIVED_BYTES(Kind.COUNTER, "Bytes that peers handed to this member."),
  GROUP_RECOVERED_BYTES(
      Kind.COUNTER,
      "Bytes that an owner got from a replica or a former owner, and not from the object store."),
  GROUP_REFUSED_REQUESTS(
      Kind.COUNTER, "Requests and connections that this member was too busy for."),
  GROUP_REPLICATED_BYTES(Kind.COUNTER, "Bytes that this member copied to other owners."),
  GROUP_SERVED_BYTES(
      Kind.COUNTER,
      "Bytes sent to peers, by whether they were cached before the request.",
      "result"),
  GROUP_SERVE_DURATION(
      Kind.HISTOGRAM,
      "How long this member took to send a range, by whether it was cached.",
      "result"),
  GROUP_SPREAD_READS(Kind.COUNTER, "Reads of blocks in demand that were sent on to other members."),
  GROUP_UNREPLICATED_BLOCKS(Kind.COUNTER, "Downloaded blocks that did not reach all their owners."),
  INFO(
      Kind.GAUGE,
      "1, with what this mount or cache server is.",
      "role",
      "version",
      "filesystem",
      "group",
      "member"),
  LOCK_WAITERS(Kind.GAUGE, "Calls that are waiting for a lock."),
  OPEN_FILES(Kind.GAUGE, "Files that are open."),
  OPERATOR_LEADER(Kind.GAUGE, "1 in the replica that leads."),
  OPERATOR_RECONCILE_DURATION(Kind.HISTOGRAM, "How long reconciliations took.", "kind"),
  OPERATOR_RECONCILIATIONS(
      Kind.COUNTER,
      "Reconciliations, by kind and by whether they could write their status.",
      "kind",
      "result"),
  READ_BYTES(
      Kind.COUNTER,
      "Bytes of blocks that were read, by where they came from: local, peer or store.",
      "source"),
  READ_DURATION(Kind.HISTOGRAM, "How long those reads waited. Read-ahead shortens it.", "source"),
  REDIS_REQUEST_DURATION(Kind.HISTOGRAM, "Round trips to Redis."),
  STAGING_BLOCKS(Kind.GAUGE, "Blocks that wait on the local disk to be uploaded."),
  STAGING_BYPASSED_BLOCKS(
      Kind.COUNTER, "Blocks that were uploaded directly, as staging was full or failing."),
  STAGING_BYTES(Kind.GAUGE, "The size of the staged blocks."),
  STAGING_DAMAGED_BLOCKS(
      Kind.COUNTER, "Staged blocks that were missing or damaged, and so are lost."),
  STAGING_OLDEST_AGE_SECONDS(Kind.GAUGE, "How long the oldest staged block has waited."),
  STORE_DOWNLOADED_BYTES(Kind.COUNTER, "Bytes received from the object store."),
  STORE_ERRORS(Kind.COUNTER, "Requests for blocks that failed."),
  STORE_REQUESTS(Kind.COUNTER, "Requests for blocks to the object store."),
  STORE_REQUEST_DURATION(
      Kind.HISTOGRAM, "Requests for blocks that the object store completed.", "operation"),
  STORE_SLOWNESS_RATIO(
      Kind.GAUGE,
      "The time of recent downloads, over what they should take at most. Above 1 is slow."),
  STORE_UPLOADED_BYTES(Kind.COUNTER, "Bytes sent to the object store."),
  WARMUP_DONE_BYTES(Kind.GAUGE, "What a WarmupJob has cached.", "job_namespace", "name"),
  WARMUP_PLANNED_BYTES(Kind.GAUGE, "What a WarmupJob is to cache.", "job_namespace", "name"),
  WATCH_CURRENT(Kind.GAUGE, "1 while Redis reports changes, so that files are cached for long."),
  WATCH_DECLINED(
      Kind.COUNTER,
      "Files that are cached only briefly, for a name of over 103 bytes or for lack of memory."),
  WATCH_INODES(Kind.GAUGE, "Inodes whose metadata the mount remembers."),
  WATCH_RECALLS(Kind.COUNTER, "Files that the kernel was made to forget, as they had changed."),
  WRITE_BUFFERED_BYTES(Kind.GAUGE, "Memory that holds written bytes until they are stored."),
  WRITE_FAILURES(Kind.COUNTER, "Times that a file's accepted writes could not be stored.");

  /** A histogram and a summary are of times. */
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

  /** As Prometheus shows it. */
  public String shownName() {
    return meterName().replace('.', '_')
        + switch (kind) {
          case COUNTER -> "_total";
          case GAUGE -> "";
          case HISTOGRAM, SUMMARY -> "_seconds";
        };
  }
}
