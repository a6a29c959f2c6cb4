package io.larder.runtime;

import io.larder.backend.Backend;
import io.larder.base.Hashing;
import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.Metrics;
import io.larder.cache.BlockCache;
import io.larder.cache.Peers;
import io.larder.config.GroupSettings;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.group.GroupClient;
import io.larder.group.GroupServer;
import io.larder.group.GroupWarmupTarget;
import io.larder.group.membership.MemberIdentity;
import io.larder.warmup.WarmupContext;
import java.nio.file.Path;
import java.util.List;
import java.util.Optional;
import java.util.function.LongSupplier;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * The role of this process in its cache group. It is a member, which serves blocks; or a client,
 * which only reads them ({@code no-sharing}); or it has no group.
 */
final class GroupRole implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(GroupRole.class);

  private final Environment env;
  private final Backend backend;
  private final Options options;
  private final Metrics metrics;

  private final String memberId;
  private final @Nullable GroupClient client;
  private @Nullable MemberIdentity identity;
  private @Nullable GroupServer server;

  /**
   * Chooses the role from the options. {@code directories} holds the back end's directory on each
   * cache disk.
   */
  GroupRole(
      Environment env, Backend backend, List<Path> directories, Options options, Metrics metrics) {
    this.env = env;
    this.backend = backend;
    this.options = options;
    this.metrics = metrics;
    String group = options.get(GroupSettings.NAME);

    memberId =
        group.isEmpty() || options.get(GroupSettings.NO_SHARING) ? "" : claimIdentity(directories);
    client =
        group.isEmpty()
            ? null
            : new GroupClient(env, backend.registry(group), memberId, options, metrics);
  }

  private String claimIdentity(List<Path> directories) {
    if (options.get(Settings.CACHE_SIZE) == 0) {
      throw LarderException.invalid(
          "a member of a cache group needs a cache-size above 0; a mount can set no-sharing"
              + " instead");
    } else if (!options.get(GroupSettings.MEMBER).isEmpty()) {
      return options.get(GroupSettings.MEMBER);
    } else if (directories.isEmpty()) {
      // With no disk, the cached blocks end with the process, so its identity need not outlive it.
      return Hashing.randomHex(8);
    }
    identity = MemberIdentity.claim(directories, options.get(GroupSettings.NAME));
    return identity.id();
  }

  /** Returns this member's id, or an empty string if the process is not a member. */
  String memberId() {
    return memberId;
  }

  Peers peers() {
    return client == null ? Peers.NONE : client;
  }

  /**
   * Starts to serve the group if this process is a member. A client only warns if the group is
   * empty.
   */
  void join(BlockCache cache, LongSupplier downloadedBytes, boolean isDedicated) {
    if (client != null && !memberId.isEmpty()) {
      var role =
          new GroupServer.Role(
              GroupAddress.of(options, backend.coordinator()),
              GroupAddress.advertised(options),
              isDedicated,
              identity != null || !options.get(GroupSettings.MEMBER).isEmpty());
      server = new GroupServer(env, client, role, cache, downloadedBytes, options, metrics);
    } else if (client != null && client.activeMemberCount() == 0) {
      LOG.warn(
          "{}; blocks come from the object store until one joins",
          client.noMembersError().getMessage());
    }
  }

  /** Returns the context for warming the local cache, which also leads to that of the group. */
  WarmupContext warmupContext(BlockCache cache) {
    GroupClient group = client;
    return new WarmupContext(
        cache.warmupTarget(), null, null, group == null ? null : () -> groupContext(group, cache));
  }

  private WarmupContext groupContext(GroupClient client, BlockCache cache) {
    if (client.activeMemberCount() == 0) {
      throw client.noMembersError();
    }
    return new WarmupContext(
        new GroupWarmupTarget(env, client, cache.warmupTarget()),
        backend.coordinator().warmupQueue(options.get(GroupSettings.NAME)),
        null);
  }

  /** Stops all the group's work that uses the cache, so that the cache can be closed. */
  void leave() {
    Optional.ofNullable(server).ifPresent(GroupServer::close);
    Optional.ofNullable(client).ifPresent(GroupClient::stopUsingCache);
  }

  @Override
  public void close() {
    Optional.ofNullable(client).ifPresent(GroupClient::close);
    Optional.ofNullable(identity).ifPresent(MemberIdentity::close);
  }
}
