package io.larder.bench;

import io.larder.e2e.support.Larder;
import io.larder.testkit.Mount;
import io.larder.testkit.TestVolume;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.locks.LockSupport;
import java.util.function.Supplier;

/** A directory that the benchmark measures: a mount of Larder or JuiceFS, or the local disk. */
final class Target implements AutoCloseable {
  /** A little more than the kernel's entry and attribute timeouts, which default to one second. */
  private static final Duration KERNEL_CACHE_EXPIRY = Duration.ofMillis(1100);

  private final Product product;
  private final Path root;
  private final Mount mount;
  private final long startNanos;
  private final List<Runnable> atClose = new ArrayList<>();
  private boolean isUsed;
  private long lastUseNanos;

  private Target(Product product, Path root, Mount mount, long startNanos) {
    this.product = product;
    this.root = root;
    this.mount = mount;
    this.startNanos = startNanos;
  }

  static Target start(Product product, Supplier<Mount> mounter) {
    long startNanos = System.nanoTime();
    Mount mount = mounter.get();
    return new Target(product, mount.root(), mount, startNanos);
  }

  /** Starts a mount that lies somewhere beneath the root. */
  static Target start(Product product, Path root, Supplier<Mount> mounter) {
    long startNanos = System.nanoTime();
    return new Target(product, root, mounter.get(), startNanos);
  }

  static Target disk(Path root) {
    return new Target(Product.DISK, root, null, System.nanoTime());
  }

  Product product() {
    return product;
  }

  Path root() {
    return root;
  }

  /** Returns the mount, or null for the local disk. */
  Mount mount() {
    return mount;
  }

  Processes processes() {
    return new Processes(mount == null ? List.of() : List.of(mount.daemon()));
  }

  /** Returns the time since the {@code mount} command was started. */
  double secondsSinceStart() {
    return (double) (System.nanoTime() - startNanos) / 1e9;
  }

  /**
   * Runs the product's {@code warmup} command, which caches the path or, with {@code --evict},
   * evicts it.
   */
  void warmup(Path path, String... flags) {
    switch (product) {
      case LARDER -> Larder.command("warmup", flags, path).output();
      case JUICEFS -> TestVolume.juicefs("warmup", flags, path).output();
      case DISK -> {}
    }
    markUsed();
  }

  boolean isUsed() {
    return isUsed;
  }

  /** Records that the mount is no longer new, and that the kernel may have cached its names. */
  void markUsed() {
    isUsed = true;
    lastUseNanos = System.nanoTime();
  }

  /** Waits until the names and attributes that the kernel has cached for a mount have expired. */
  void awaitKernelCacheExpiry() {
    if (mount != null && isUsed) {
      LockSupport.parkNanos(lastUseNanos + KERNEL_CACHE_EXPIRY.toNanos() - System.nanoTime());
    }
  }

  long bytesServed() {
    return mount.metric(
        product == Product.JUICEFS
            ? "juicefs_fuse_read_size_bytes_sum"
            : "larder_fuse_read_bytes_total");
  }

  /** Returns how many opens Larder has passed through to a resident file. */
  long passthroughOpens() {
    return mount.metric("larder_passthrough_opens_total");
  }

  /**
   * Runs the load. Throws unless the mount's server sent the bytes. A new mount's counters are
   * known to be zero, and are not read beforehand, because that would warm up its server.
   */
  LoadRun runThroughServer(Supplier<LoadRun> run) {
    if (mount == null) {
      return run.get();
    }
    long before = isUsed ? bytesServed() : 0;
    LoadRun load = run.get();
    markUsed();
    LoadRun.require(
        (double) (bytesServed() - before) >= 0.99 * (double) load.bytes(),
        "the kernel served some of the bytes, and not the mount's server");
    return load;
  }

  /** Runs the load on a mount of Larder. Throws unless the kernel served it by passthrough. */
  LoadRun runPassedThrough(Supplier<LoadRun> run) {
    long opens = isUsed ? passthroughOpens() : 0;
    long served = isUsed ? bytesServed() : 0;
    LoadRun load = run.get();
    markUsed();
    LoadRun.require(passthroughOpens() > opens, "no open was passed through");
    LoadRun.require(
        (double) (bytesServed() - served) < 0.01 * (double) load.bytes(),
        "the server read the bytes, so they were not passed through");
    return load;
  }

  /**
   * Drops the files from a mount's page cache. The local disk's pages correspond to those of a
   * cache's files, so {@link Medium} decides about them.
   */
  void dropPages(List<Path> files) {
    if (mount != null) {
      LoadRun.dropPages(files);
      markUsed();
    }
  }

  /** Adds an action to run once the mount has ended. */
  Target atClose(Runnable action) {
    atClose.add(action);
    return this;
  }

  @Override
  public void close() {
    if (mount != null) {
      mount.close();
    }
    atClose.forEach(Runnable::run);
  }
}
