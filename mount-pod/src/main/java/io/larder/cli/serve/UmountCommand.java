package io.larder.cli.serve;

import io.larder.backend.volume.staging.Staging;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.base.retry.Backoff;
import io.larder.base.retry.RetryPolicy;
import io.larder.fuse.control.ControlClient;
import io.larder.os.Mounts;
import io.larder.output.Terminal;
import io.larder.supervisor.KernelMount;
import java.nio.file.Path;
import java.time.Duration;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionException;
import java.util.concurrent.TimeUnit;
import java.util.function.Supplier;
import picocli.CommandLine;

/**
 * {@code larder umount}, which waits for a mount's staged blocks to be uploaded and then unmounts
 * it.
 */
@CommandLine.Command(
    name = "umount",
    description = "Unmount a Larder mount, once its staged blocks are uploaded.")
public final class UmountCommand implements Runnable {
  private static final Duration POLL = Duration.ofMillis(200);
  private static final Duration TIMEOUT = Duration.ofSeconds(40);
  private static final int POLLS_PER_LINE = 25;

  @CommandLine.Option(
      names = {"-f", "--force"},
      description =
          "At once, even if it is in use; its users then get errors. Uploads continue in the"
              + " background.")
  private boolean force;

  @CommandLine.Parameters(paramLabel = "MOUNTPOINT")
  private Path given = Path.of("");

  @Override
  public void run() {
    Path mountPoint = Mounts.canonical(given);
    Optional<KernelMount> image = KernelMount.at(mountPoint);
    if (image.isEmpty() && !Mounts.isLarderMount(mountPoint)) {
      throw new LarderException(Reason.SYSTEM, mountPoint + " is not a Larder mount");
    }
    if (force) {
      Mounts.abort(mountPoint);
    } else {
      awaitUploads(mountPoint);
      unmountOnceIdle(mountPoint);
    }
    // Its supervisor would do this too, but may have died.
    image.ifPresent(KernelMount::endIfUnmounted);
  }

  private static void unmountOnceIdle(Path mountPoint) {
    // Retry briefly, because the kernel may not yet have released the control file that was just
    // closed.
    Backoff backoff = RetryPolicy.ofRetries(2).begin(Environment.SYSTEM);
    while (!Mounts.unmountIfIdle(mountPoint)) {
      backoff.pauseOrThrow(
          new LarderException(
              Reason.SYSTEM, mountPoint + " is in use; end its users, or add --force"));
    }
  }

  private static void awaitUploads(Path mountPoint) {
    boolean terminal = Terminal.of(Terminal.ERROR).redraws();
    for (int polls = 0; ; polls++) {
      Optional<Staging.Backlog> left =
          backlogOf(mountPoint).filter(backlog -> backlog.blocks() > 0);
      if (left.isEmpty()) {
        System.err.print(terminal && polls > 0 ? "\r\033[K" : "");
        return;
      } else if (terminal) {
        System.err.print("\rWaiting to upload " + left.get() + "\033[K");
      } else if (polls % POLLS_PER_LINE == 0) {
        System.err.println("Waiting to upload " + left.get());
      }
      Environment.SYSTEM.sleep(POLL);
    }
  }

  /**
   * Asks the mount to upload its staged blocks now, and returns what is left. It returns nothing
   * for a dead mount, which can only be unmounted.
   */
  private static Optional<Staging.Backlog> backlogOf(Path mountPoint) {
    Supplier<Optional<Staging.Backlog>> request =
        () -> {
          try (var control = new ControlClient(mountPoint)) {
            return Optional.of(control.expediteUploads());
          } catch (LarderException e) {
            return Optional.empty();
          }
        };
    try {
      return CompletableFuture.supplyAsync(
              request, task -> Environment.SYSTEM.start("control", task))
          .orTimeout(TIMEOUT.toSeconds(), TimeUnit.SECONDS)
          .join();
    } catch (CompletionException e) {
      throw new LarderException(
          Reason.SYSTEM,
          mountPoint
              + " does not answer: its server waits for Redis, or has stopped; --force loses what"
              + " it has not stored");
    }
  }
}
