import io.larder.backend.volume.Volume;
import io.larder.backend.volume.claim.CopySource;
import io.larder.backend.volume.claim.Snapshots;
import io.larder.base.concurrent.Environment;
import io.larder.config.Access;
import io.larder.config.Options;
import io.larder.vfs.PathWalk;
import java.util.Map;

/**
 * Makes the call with which the CSI controller takes a snapshot, and prints its seconds. {@code
 * CloneRow} runs it against the built jars. Its arguments are the URL of Redis, the directory and
 * the snapshot's name.
 */
@SuppressWarnings("DefaultPackage")
public class TakeSnapshot {
  public static void main(String[] arguments) {
    Access access = Access.of(Map.of("metaurl", arguments[0]), false);
    try (Volume volume = Volume.open(Environment.SYSTEM, access, Options.NONE)) {
      long start = System.nanoTime();
      var source = CopySource.of(PathWalk.directory(volume.metadataReader(), arguments[1]));
      new Snapshots(Environment.SYSTEM, volume).create(arguments[2], source, "bench", arguments[1]);
      System.out.println((System.nanoTime() - start) / 1e9);
    }
  }
}
