package io.larder.backend.bucket;

import io.larder.backend.bucket.inode.InodeMapper;
import io.larder.backend.bucket.inode.InodeStamps;
import io.larder.backend.bucket.inode.InodeTable;
import io.larder.backend.bucket.listing.CachedDirectories;
import io.larder.backend.bucket.listing.DirectoryTimes;
import io.larder.backend.bucket.listing.Lister;
import io.larder.backend.bucket.listing.ListingCache;
import io.larder.backend.bucket.listing.ListingEntry;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.metrics.Metrics;
import io.larder.base.retry.OutageTracker;
import io.larder.base.retry.RetryPolicy;
import io.larder.objectstore.PlainBucket;
import io.larder.simulation.ManualEnvironment;
import io.larder.vfs.model.DirPage;
import java.lang.reflect.Proxy;
import java.time.Duration;
import java.time.Instant;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.ConcurrentSkipListSet;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.concurrent.atomic.AtomicLong;
import java.util.concurrent.atomic.AtomicReference;
import java.util.function.Consumer;
import java.util.function.LongSupplier;
import java.util.stream.IntStream;

/** A {@link ListingCache} over a set of keys, with a clock that the test advances. */
final class ListingFixture implements AutoCloseable {
  static final Duration LIST_CACHE = Duration.ofMinutes(1);

  final ManualEnvironment env = new ManualEnvironment();
  final Set<String> keys = new ConcurrentSkipListSet<>();
  final InodeMapper inodes =
      new InodeMapper(
          env, "", InodeTable.onHeap(1 << 24), InodeTable.onHeap(1 << 24), List::of, () -> 0);

  /**
   * Puts the sorted keys and prefixes of a listing into the order in which the server sends them.
   */
  volatile Consumer<List<String>> order = _ -> {};

  volatile int pageKeys = 1000;
  volatile boolean isDown;

  private final AtomicInteger requestCount = new AtomicInteger();
  private final AtomicReference<Runnable> beforeResponse = new AtomicReference<>(() -> {});
  private final AtomicLong clock = new AtomicLong();
  private final BucketRequests requests =
      new BucketRequests(env, this::store, "", Duration.ZERO, new OutageTracker(env, "it works"));

  ListingCache listings = newServer();

  /** Returns an empty cache with the same inodes, as after a take-over. */
  ListingCache newServer() {
    LongSupplier now = () -> clock.updateAndGet(last -> Math.max(last + 1, env.nanoTime()));
    return new ListingCache(
        requests,
        new Lister(new Metrics()),
        new CachedDirectories(env, 1 << 26, null, now),
        new DirectoryTimes(env, new InodeStamps(inodes)),
        now,
        LIST_CACHE,
        RetryPolicy.ofRetries(0));
  }

  private PlainBucket store() {
    return (PlainBucket)
        Proxy.newProxyInstance(
            getClass().getClassLoader(),
            new Class<?>[] {PlainBucket.class},
            (_, method, arguments) ->
                switch (method.getName()) {
                  case "list" ->
                      list((String) arguments[0], (String) arguments[1], (int) arguments[2]);
                  case "head" ->
                      Optional.of((String) arguments[0])
                          .filter(keys::contains)
                          .map(ListingFixture::versionOf);
                  case "toString" -> "the bucket";
                  default -> throw new UnsupportedOperationException(method.getName());
                });
  }

  private static PlainBucket.Version versionOf(String key) {
    return new PlainBucket.Version(key, "etag", 1, Instant.EPOCH);
  }

  private PlainBucket.Listing list(String prefix, String token, int maxKeys) {
    boolean isProbe = maxKeys == 1;
    requestCount.addAndGet(isProbe ? 0 : 1);
    if (isDown) {
      throw new LarderException(Reason.STORE_UNAVAILABLE, "the bucket is down");
    }
    var all =
        new ArrayList<>(
            keys.stream()
                .filter(key -> key.startsWith(prefix))
                .map(
                    key ->
                        key.indexOf('/', prefix.length()) < 0
                            ? key
                            : key.substring(0, key.indexOf('/', prefix.length()) + 1))
                .distinct()
                .toList());
    order.accept(all);
    int start = token.isEmpty() ? 0 : Math.min(all.size(), Integer.parseInt(token));
    int end = Math.min(all.size(), start + Math.min(maxKeys, pageKeys));
    List<String> page = all.subList(start, end);
    if (!isProbe) {
      beforeResponse.getAndSet(() -> {}).run();
    }
    return new PlainBucket.Listing(
        page.stream().filter(key -> !key.endsWith("/")).map(ListingFixture::versionOf).toList(),
        page.stream().filter(key -> key.endsWith("/")).toList(),
        end == all.size() ? "" : Integer.toString(end));
  }

  /** Runs the action once, when the server has computed its next response and not yet sent it. */
  void beforeNextResponse(Runnable action) {
    beforeResponse.set(action);
  }

  /** Adds this many keys, whose numbers fill the pattern. */
  void addKeys(String pattern, int count) {
    IntStream.range(0, count).forEach(number -> keys.add(pattern.formatted(number)));
  }

  /** Returns the number of LIST requests since the last call. */
  int takeRequests() {
    return requestCount.getAndSet(0);
  }

  void expire() {
    env.jump(LIST_CACHE.plusSeconds(1));
  }

  private static String textOf(ListingEntry entry) {
    return entry.name() + (entry.isDirectory() ? "/" : "");
  }

  /** Returns a directory's names, with a slash after each subdirectory. */
  List<String> names(String directory) {
    var names = new ArrayList<String>();
    String cursor = DirPage.START;
    do {
      ListingCache.Listed listed = listings.list(directory, cursor);
      listed.entries().forEach(entry -> names.add(textOf(entry)));
      cursor = listed.next();
    } while (!cursor.isEmpty());
    return names;
  }

  Optional<String> find(String directory, String name) {
    return listings.find(directory, name, true).map(ListingFixture::textOf);
  }

  /** Creates a file as this mount would. */
  void create(String key) {
    keys.add(key);
    listings.record(key, new ListingEntry(ObjectKeys.nameOf(key), "etag", 1, 0));
  }

  @Override
  public void close() {
    env.close();
  }
}
