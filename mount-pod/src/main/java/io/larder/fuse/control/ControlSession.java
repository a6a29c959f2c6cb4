package io.larder.fuse.control;

import io.larder.base.Json;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.config.Options;
import io.larder.config.SealedSettings;
import io.larder.config.Settings;
import io.larder.vfs.FileSystem;
import io.larder.vfs.spi.MetadataReader;
import io.larder.warmup.Warmup;
import io.larder.warmup.WarmupContext;
import io.larder.warmup.WarmupProgress;
import io.larder.warmup.WarmupSpec;
import java.nio.CharBuffer;
import java.util.ArrayList;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * The server's side of one open {@code .control}: its warm-up, and the response that is being read.
 */
public final class ControlSession {

  private static final int MAX_MESSAGE_CHARS = 2000;

  /** Roughly what a path of a warm-up costs on the heap, beside its own text. */
  private static final long BYTES_PER_PATH = 512;

  private static final long MAX_PATH_BYTES = Runtime.getRuntime().maxMemory() / 4;

  private final Environment env;
  private final FileSystem fileSystem;
  private final String subdir;
  private final ServerControls controls;
  private final ControlPolicy policy;
  private final List<String> paths = new ArrayList<>();
  private long pathBytes;
  private @Nullable WarmupSpec order;
  private @Nullable Warmup warmup;

  private CharBuffer unread = CharBuffer.allocate(0);

  public ControlSession(
      Environment env, FileSystem fileSystem, Options options, ServerControls controls) {
    this.env = env;
    this.subdir = options.get(SealedSettings.SEALED) + "/" + options.get(Settings.SUBDIR);
    this.fileSystem = fileSystem;
    this.controls = controls;
    this.policy = ControlPolicy.of(options);
  }

  /** Returns the value to acknowledge the call with. See {@link ControlClient#LOCAL_ACCEPTED}. */
  synchronized Object call(ControlClient.WarmupPart call) {
    if (order != null || paths.size() + call.paths().size() > WarmupSpec.MAX_PATHS) {
      throw LarderException.invalid("a warm-up has begun already, or has too many paths");
    }
    for (String path : call.paths()) {
      pathBytes += BYTES_PER_PATH + 2L * path.length();
      if (pathBytes <= MAX_PATH_BYTES) {
        paths.add(path);
      }
    }
    order = call.order();
    return order != null && order.isLocal() ? ControlClient.LOCAL_ACCEPTED : true;
  }

  /**
   * The first query starts the warm-up, because only the response to a query can carry an error
   * message.
   */
  private WarmupProgress progress() {
    if (order == null) {
      throw new LarderException(Reason.NO_SUCH_ENTRY, "the mount no longer has this warm-up");
    } else if (pathBytes > MAX_PATH_BYTES) {
      throw new LarderException(
          Reason.TOO_LARGE,
          "the mount has memory for only "
              + paths.size()
              + " of these paths; name their directories or a glob, or raise memory-limit");
    }
    if (warmup == null) {
      policy.checkWarmup(order);
      WarmupSpec.PinRequest hold =
          order.hold(); // Only this side knows where the paths are in the volume.
      WarmupContext local = controls.warmupContext();
      WarmupSpec spec = order.withPaths(paths, hold == null ? null : hold.namedBy(subdir, paths));
      MetadataReader.Container top =
          fileSystem
              .metadata()
              .containerOf(fileSystem.root())
              .filter(_ -> spec.coversAll())
              .orElse(new MetadataReader.Container(fileSystem.metadata(), fileSystem.root()));
      warmup =
          new Warmup(
              env,
              top.metadata(),
              top.inode(),
              spec,
              order.isLocal() ? local : local.preferringGroup());
      warmup.start();
    }
    return warmup.progress();
  }

  synchronized ControlClient.Response answer(ControlClient.Query query) {
    try {
      unread =
          switch (query.topic()) {
            case UPLOADS -> CharBuffer.wrap(Json.write(controls.expediteUploads()));
            case INODE -> {
              policy.checkInspection();
              yield CharBuffer.wrap(Json.write(controls.inspect(query.inode())));
            }
            case WARMUP -> CharBuffer.wrap(Json.write(progress()));
            case REST -> unread;
          };
    } catch (LarderException e) {
      return new ControlClient.Response(e.getMessage(), false, true);
    }
    int count = Math.min(unread.remaining(), MAX_MESSAGE_CHARS);
    char[] part =
        new char
            [count > 0 && Character.isHighSurrogate(unread.charAt(count - 1)) ? count + 1 : count];
    unread.get(part);
    return new ControlClient.Response(new String(part), unread.hasRemaining(), false);
  }

  synchronized void cancel() {
    if (warmup != null) {
      warmup.cancel();
    }
  }
}
