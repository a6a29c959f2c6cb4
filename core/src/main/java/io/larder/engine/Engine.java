package io.larder.engine;

import io.larder.base.LarderException;
import io.larder.base.Metrics;
import io.larder.buffer.BufferPool;
import io.larder.cache.BlockCache;
import io.larder.cache.BlockKey;
import io.larder.cache.DiskCache;
import io.larder.cache.Peers;
import io.larder.config.Access;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.config.Units;
import io.larder.fs.FileSystem;
import io.larder.group.GroupClient;
import io.larder.group.MemberIdentity;
import io.larder.group.Membership;
import io.larder.group.Registry;
import io.larder.meta.MetaUrl;
import io.larder.volume.Volume;
import io.larder.volume.VolumeOrigin;
import io.larder.warmup.WarmTarget;
import java.io.IOException;
import java.net.DatagramSocket;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.nio.file.Path;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.List;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** A volume with its caches and its place in a cache group: all that a mount or a server runs. */
public final class Engine implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(Engine.class);
  private static final int MIN_BUFFERED_BLOCKS = 8;
  private static final int READ_AHEAD_BLOCKS = 8;

  private final Options options;
  private final Metrics metrics = new Metrics();
  private final Volume volume;
  private final BlockCache cache;
  private final @Nullable GroupClient group;

  /** What to close, last opened first. */
  private final Deque<Runnable> closers = new ArrayDeque<>();

  private Engine(Access access, Options options) {
    this.options = options;
    try {
      volume = Volume.open(access, options);
      closers.push(volume::close);
      volume.checkStoreIfReachable();

      long bufferBytes = bufferBytes();
      long compressedBytes = volume.settings().compression().equals("none") ? 0 : bufferBytes / 4;
      var blocks = new BufferPool(bufferBytes - compressedBytes);
      var compressed = new BufferPool(compressedBytes);
      closers.push(blocks::close);
      closers.push(compressed::close);
      var origin = new VolumeOrigin(volume, compressed, options.get(Settings.IO_RETRIES), metrics);
      List<Path> directories =
          options.get(Settings.CACHE_DIR).stream()
              .map(directory -> directory.resolve(volume.settings().uuid()))
              .toList();
      var disk =
          new DiskCache(
              directories,
              options.get(Settings.CACHE_SIZE),
              options.get(Settings.FREE_SPACE_RATIO),
              metrics);

      String groupName = options.get(Settings.CACHE_GROUP);
      var registry = new Registry(volume.redis(), groupName);
      String memberId =
          groupName.isEmpty() || options.get(Settings.NO_SHARING)
              ? ""
              : claimIdentity(disk, directories.getFirst());
      group =
          groupName.isEmpty()
              ? null
              : new GroupClient(registry, memberId, options.get(Settings.GROUP_TIMEOUT), metrics);
      if (group != null) {
        closers.push(group::close);
      }
      cache =
          new BlockCache(
              blocks,
              disk,
              group != null ? group : Peers.NONE,
              origin,
              options.get(Settings.PREFETCH),
              metrics);
      closers.push(cache::close);
      if (group != null && !memberId.isEmpty()) {
        int chosenGib = options.get(Settings.GROUP_WEIGHT);
        double weight =
            chosenGib > 0 ? chosenGib : (double) Math.max(1, disk.capacityBytes()) / Units.GIB;
        closers.push(
            new Membership(
                    registry,
                    memberId,
                    groupAddress(),
                    weight,
                    cache,
                    origin::downloadedBytes,
                    metrics)
                ::close);
        group.refresh();
      } else if (group != null && group.memberCount() == 0) {
        LOG.warn(
            "{}; blocks come from the object store until one joins",
            group.noMembers().getMessage());
      }
    } catch (RuntimeException e) {
      closers.forEach(Runnable::run);
      throw e;
    }
  }

  /** Fails with one sentence if the volume, the cache or the group cannot be used. */
  public static Engine start(Access access, Options options) {
    return new Engine(access, options);
  }

  private long bufferBytes() {
    long bytes = options.get(Settings.BUFFER_SIZE);
    long needed = (long) MIN_BUFFERED_BLOCKS * volume.settings().blockBytes();
    if (bytes < needed) {
      throw LarderException.invalid(
          "buffer-size is "
              + Units.formatSize(bytes)
              + ", but this volume's block size needs at least "
              + Units.formatSize(needed));
    }
    return bytes;
  }

  private String claimIdentity(DiskCache disk, Path directory) {
    if (!disk.isEnabled()) {
      throw LarderException.invalid(
          "a member of a cache group needs a cache-size above 0; a mount can set no-sharing"
              + " instead");
    }
    MemberIdentity identity = MemberIdentity.claim(directory, options.get(Settings.CACHE_GROUP));
    closers.push(identity::close);
    return identity.id();
  }

  private InetSocketAddress groupAddress() {
    String given = options.get(Settings.GROUP_IP).strip();
    InetAddress address;
    try {
      address =
          given.isEmpty() ? addressTowards(volume.redis().url()) : InetAddress.ofLiteral(given);
    } catch (IllegalArgumentException e) {
      throw LarderException.invalid("group-ip: '" + given + "' is not an IP address");
    }
    if (address.isAnyLocalAddress()) {
      throw LarderException.invalid(
          "group-ip: peers cannot connect to '" + given + "'; give one address of this host");
    }
    return new InetSocketAddress(address, options.get(Settings.GROUP_PORT));
  }

  /** Connecting a UDP socket sends nothing, but makes the kernel choose a route. */
  private static InetAddress addressTowards(MetaUrl redis) {
    try (var probe = new DatagramSocket()) {
      probe.connect(new InetSocketAddress(redis.host(), redis.port()));
      return probe.getLocalAddress();
    } catch (IOException e) {
      throw LarderException.system("find this host's address; set group-ip", e);
    }
  }

  /** Makes the file system that the options describe. */
  public FileSystem newFileSystem() {
    long readAheadBytes =
        options.has(Settings.MAX_READAHEAD)
            ? options.get(Settings.MAX_READAHEAD)
            : (long) READ_AHEAD_BLOCKS * volume.settings().blockBytes();
    return new FileSystem(volume.source(), cache, options, readAheadBytes, metrics);
  }

  /** The group's owners if there is a group, else the local disk cache. */
  public WarmTarget warmTarget() {
    GroupClient peers = group;
    return new WarmTarget() {
      @Override
      public void warm(BlockKey key) {
        if (peers != null && peers.shouldAsk(key)) {
          peers.warm(key);
        } else {
          cache.warm(key);
        }
      }

      @Override
      public boolean holds(BlockKey key) {
        return (peers != null && peers.shouldAsk(key)) ? peers.holds(key) : cache.disk().holds(key);
      }
    };
  }

  public String volumeName() {
    return volume.settings().name();
  }

  public Metrics metrics() {
    return metrics;
  }

  @Override
  public synchronized void close() {
    while (!closers.isEmpty()) {
      closers.pop().run();
    }
  }
}
