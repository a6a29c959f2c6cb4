package io.larder.cli;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.os.Mounts;
import java.nio.file.Path;
import picocli.CommandLine;

@CommandLine.Command(name = "umount", description = "Unmount a Larder mount.")
final class UmountCommand implements Runnable {
  @CommandLine.Option(
      names = {"-f", "--force"},
      description = "Even if it is in use; its users then get errors.")
  private boolean force;

  @CommandLine.Parameters(paramLabel = "MOUNTPOINT")
  private Path given = Path.of("");

  @Override
  public void run() {
    Path mountPoint = Mounts.canonical(given);
    if (!Mounts.isLarderMount(mountPoint)) {
      throw new LarderException(Reason.SYSTEM, mountPoint + " is not a Larder mount");
    }
    if (force) {
      Mounts.abort(mountPoint);
    } else if (!Mounts.unmountIfIdle(mountPoint)) {
      throw new LarderException(
          Reason.SYSTEM, mountPoint + " is in use; end its users, or add --force");
    }
  }
}
