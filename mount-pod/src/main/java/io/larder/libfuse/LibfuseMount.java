package io.larder.libfuse;

import static java.nio.charset.StandardCharsets.ISO_8859_1;
import static java.nio.charset.StandardCharsets.UTF_8;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.Metrics;
import io.larder.config.Option;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.vfs.FileSystem;
import java.math.BigDecimal;
import java.nio.file.Path;
import java.time.Duration;
import jnr.ffi.Pointer;
import jnr.ffi.Struct;
import org.jspecify.annotations.Nullable;

/**
 * A mount that libfuse creates and serves. It cannot be handed over, and ends with this process.
 */
public final class LibfuseMount extends HandleOperations {
  /** The JVM must run with this option, which makes jnr-fuse pass names byte for byte. */
  public static final String JAVA_OPTION = "-Dfile.encoding=ISO-8859-1";

  // Offsets of the members of fuse_operations that jnr-fuse does not expose.
  private static final int LOCK_AT = 35 * Long.BYTES;
  private static final int FLAGS_AT = 38 * Long.BYTES;
  private static final int FLOCK_AT = 43 * Long.BYTES;
  private static final int UTIME_OMIT_OK = 4;

  private final Options options;
  private final Runnable onReady;

  private LibfuseMount(FileSystem fileSystem, Options options, Metrics metrics, Runnable onReady) {
    super(Environment.SYSTEM, fileSystem, options, metrics);
    this.options = options;
    this.onReady = onReady;
  }

  /** Mounts and serves the file system. Returns once it is unmounted. */
  public static void serve(
      Path mountPoint, FileSystem fileSystem, Options options, Metrics metrics, Runnable onReady) {
    if (fileSystem.metadata().hasAcls()) {
      throw LarderException.unsupported(
          "libfuse 2 cannot enforce this volume's ACLs; use --fuse=direct");
    }
    LibfuseMount mount;
    try {
      mount = new LibfuseMount(fileSystem, options, metrics, onReady);
    } catch (UnsatisfiedLinkError e) {
      throw LarderException.unsupported(
          "--fuse=jnr needs libfuse.so.2; install libfuse2, or use --fuse=direct");
    }
    mount.run(mountPoint);
  }

  /**
   * Calls libfuse directly. The {@code mount} method of jnr-fuse would install a shutdown hook that
   * unmounts by running a program, and does not wait for anything.
   */
  private void run(Path mountPoint) {
    Pointer operations = Struct.getMemory(fuseOperations);
    operations.putInt(FLAGS_AT, UTIME_OMIT_OK);
    if (!fileSystem.isWritable()) { // Without these operations, the kernel handles locks itself.
      operations.putAddress(LOCK_AT, 0);
      operations.putAddress(FLOCK_AT, 0);
    }
    String[] arguments = {
      "larder",
      "-f",
      new String(mountPoint.toString().getBytes(UTF_8), ISO_8859_1),
      "-o",
      "fsname=larder,subtype=larder,allow_other,default_permissions,nosuid,nodev,nonempty,use_ino,big_writes"
          + (fileSystem.isWritable() ? "" : ",ro")
          + ",attr_timeout="
          + seconds(Settings.ATTR_CACHE)
          + ",entry_timeout="
          + seconds(Settings.ENTRY_CACHE)
          + ",negative_timeout="
          + seconds(Settings.NEGATIVE_ENTRY_CACHE)
    };
    if (libFuse.fuse_main_real(
                arguments.length, arguments, fuseOperations, Struct.size(fuseOperations), null)
            != 0
        && !mounted.get()) {
      throw new LarderException(Reason.SYSTEM, "libfuse could not mount on " + mountPoint);
    }
  }

  private BigDecimal seconds(Option<Duration> option) {
    return BigDecimal.valueOf(options.get(option).toMillis(), 3);
  }

  @Override
  public @Nullable Pointer init(Pointer connection) {
    mounted.set(true);
    onReady.run();
    return null;
  }
}
