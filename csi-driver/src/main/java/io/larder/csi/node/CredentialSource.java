package io.larder.csi.node;

import static java.util.Objects.requireNonNullElseGet;

import io.grpc.StatusRuntimeException;
import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.config.Access;
import io.larder.config.Credentials;
import io.larder.crds.FileSystem;
import io.larder.csi.mountpod.MountSpec;
import io.larder.csi.mountpod.RetrySchedule;
import io.larder.csi.volume.ResourceLookup;
import java.time.Duration;
import java.util.Optional;
import java.util.regex.Pattern;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Reads one FileSystem, and gets its credentials from the controller, for all of its mounts on this
 * node. If that fails, the last known credentials stay in use.
 *
 * <p>Thousands of nodes may be asking, so an outage causes no extra requests. Only a failure that
 * new credentials could mend does, or having none at all.
 */
final class CredentialSource {
  private static final Logger LOG = LoggerFactory.getLogger(CredentialSource.class);

  private static final Duration API_TIMEOUT = Duration.ofSeconds(3);
  private static final Duration RENEW_INTERVAL = Duration.ofMinutes(1);
  private static final Duration FIRST_PAUSE_WHEN_REFUSED = Duration.ofSeconds(4);
  private static final Duration MAX_PAUSE_WHEN_REFUSED = Duration.ofSeconds(30);

  /**
   * Servers of any release report their trouble only as text. One that this fails to match still
   * gets its new credentials within {@link #RENEW_INTERVAL}.
   */
  private static final Pattern REFUSAL =
      Pattern.compile("(?i)(?<!connection )refused|denie[sd]|password|credentials|certificate");

  private final Environment env;
  private final ResourceLookup resources;
  private final AccessRequests requests;
  private final String namespace;
  private final String name;
  private final RetrySchedule renewals;
  private final RetrySchedule whenRefused;
  private long lastRefusalNanos;
  private volatile @Nullable Credentials credentials;
  private volatile @Nullable FileSystem fileSystem;
  private volatile boolean isMisconfigured;
  private volatile boolean stagesBlocks;

  CredentialSource(NodeContext context, MountSpec spec) {
    this.env = context.env();
    this.resources = context.resources();
    this.requests = context.accessRequests();
    this.namespace = spec.namespace();
    this.name = spec.fileSystem();
    this.renewals = new RetrySchedule(env, RENEW_INTERVAL, RENEW_INTERVAL);
    this.whenRefused = new RetrySchedule(env, FIRST_PAUSE_WHEN_REFUSED, MAX_PAUSE_WHEN_REFUSED);
    this.lastRefusalNanos = env.nanoTime();
  }

  /** Notes a mount that will use these credentials, before they are read for it. */
  synchronized CredentialSource alsoFor(MountSpec mount) {
    if (mount.stagesBlocks() && !stagesBlocks) {
      stagesBlocks = true;
      renewals.reset();
    }
    return this;
  }

  /** The last credentials that were read. */
  Optional<Credentials> known() {
    return Optional.ofNullable(credentials);
  }

  /** The FileSystem as it was last read. */
  Optional<FileSystem> fileSystem() {
    return Optional.ofNullable(fileSystem);
  }

  /** Reads the credentials now if that can be done in a short time. */
  void refresh() {
    tryToRead(null);
  }

  /** The volume's UUID, which is empty until it has been read from the FileSystem. */
  Optional<String> volumeUuid() {
    return Optional.ofNullable(fileSystem).flatMap(FileSystem::uuid);
  }

  /**
   * Whether the FileSystem or its Secret has gone, the node may no longer use them, or the operator
   * cannot use them either.
   */
  boolean isFileSystemBroken() {
    return isMisconfigured
        || Optional.ofNullable(fileSystem)
            .map(FileSystem::getStatus)
            .flatMap(status -> status.condition("Ready"))
            .filter(ready -> "False".equals(ready.getStatus()))
            .isPresent();
  }

  /** Reads the credentials now, and throws if that fails. */
  Credentials read() {
    return readAccessOf(null);
  }

  /**
   * Reads the credentials now. A server that restarts after a crash is waiting for them, so if
   * there are earlier ones, the controller gets only a short time to respond.
   */
  Credentials readOrKnown() {
    Credentials known = credentials;
    if (known != null) {
      tryToRead(null);
      return known;
    }
    try {
      return read();
    } catch (RuntimeException e) {
      throw LarderException.system("read the credentials of " + namespace + "/" + name, e);
    }
  }

  /** Reads the credentials again if that is due for a mount that is degraded for this reason. */
  void renewIfDue(Optional<String> degradedReason) {
    FileSystem unchanged;
    synchronized (this) {
      boolean isRefused =
          (credentials == null && !isMisconfigured)
              || degradedReason.filter(why -> REFUSAL.matcher(why).find()).isPresent();
      if (isRefused) {
        if (env.nanoTime() - lastRefusalNanos > RENEW_INTERVAL.toNanos()) {
          whenRefused.reset();
        }
        lastRefusalNanos = env.nanoTime();
      }
      if (renewals.isDue()) {
        renewals.postpone();
        unchanged = null;
      } else if (isRefused && whenRefused.isDue()) {
        unchanged = fileSystem;
      } else {
        return;
      }
      if (isRefused) {
        whenRefused.postpone();
      }
    }
    tryToRead(unchanged);
  }

  private void tryToRead(@Nullable FileSystem unchanged) {
    try {
      if (env.within(API_TIMEOUT, () -> readAccessOf(unchanged)).isEmpty()) {
        LOG.warn("using the last known credentials, as the API server or the controller is slow");
      }
    } catch (RuntimeException e) {
      LOG.warn("using the last known credentials: {}", LarderException.describe(e));
    }
  }

  /** Gets the credentials, and first reads the FileSystem unless one is given. */
  private Credentials readAccessOf(@Nullable FileSystem unchanged) {
    FileSystem found;
    Access fresh;
    try {
      found = unchanged != null ? unchanged : resources.fileSystem(namespace, name);
      fresh = requests.access(found, stagesBlocks);
    } catch (LarderException | StatusRuntimeException e) {
      isMisconfigured = !(e instanceof LarderException known && known.reason().isOutage());
      throw e;
    }
    synchronized (this) {
      Credentials current = requireNonNullElseGet(credentials, () -> new Credentials(env, fresh));
      current.replace(fresh);
      credentials = current;
      fileSystem = found;
      isMisconfigured = false;
      if (unchanged == null) {
        renewals.postpone();
      }
      return current;
    }
  }
}
