package io.larder.fuse;

import static io.larder.fuse.FakeFile.O_APPEND;
import static io.larder.fuse.FakeFile.O_RDONLY;
import static io.larder.fuse.FakeFile.O_RDWR;
import static io.larder.fuse.FakeFile.O_TRUNC;
import static io.larder.fuse.FakeFile.O_WRONLY;
import static io.larder.fuse.FakeKernel.ROOT;
import static io.larder.fuse.TwoMounts.read;
import static io.larder.fuse.TwoMounts.simulate;
import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.os.Errno;
import io.larder.vfs.model.RenameMode;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.stream.IntStream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.ExtendWith;

/** Replies and names that are out of date by the time that the kernel uses them. */
@ExtendWith(QuietLog.class)
class StaleAnswersTest {
  private static void fill(FakeKernel kernel) {
    IntStream.range(0, 8).forEach(number -> kernel.put(ROOT, "file" + number, "old"));
  }

  /** Lists the top, and runs the step after the first few entries. */
  private static void listAround(FakeKernel kernel, Runnable step) {
    var isFirst = new AtomicBoolean(true);
    kernel.list(
        ROOT,
        () -> {
          if (isFirst.getAndSet(false)) {
            step.run();
          }
        });
  }

  @Test
  void aListingDoesNotBringBackTheLengthFromBeforeAnOpen() {
    simulate(
        3,
        mounts -> {
          fill(mounts.b().kernel);
          String last = mounts.b().kernel.list(ROOT, () -> {}).getLast();
          var opened = new ArrayList<FakeFile>();
          listAround(
              mounts.a().kernel,
              () -> {
                mounts.b().kernel.put(ROOT, last, "old and new");
                opened.add(
                    mounts
                        .a()
                        .kernel
                        .open(mounts.a().kernel.resolve(ROOT, last).orElseThrow(), O_RDONLY));
              });
          assertThat(opened.getFirst().readAll()).asString(UTF_8).isEqualTo("old and new");
        });
  }

  @Test
  void aListingDoesNotBringBackANameThatALookUpFoundReplacedOrGone() {
    simulate(
        3,
        mounts -> {
          FakeKernel reader = mounts.a().kernel;
          FakeKernel writer = mounts.b().kernel;
          fill(writer);
          List<String> names = writer.list(ROOT, () -> {}).reversed();
          listAround(
              reader,
              () -> {
                writer.put(ROOT, "next", "new");
                writer.rename(ROOT, "next", ROOT, names.get(0), RenameMode.REPLACE);
                writer.remove(ROOT, names.get(1), false);
                names.subList(0, 2).forEach(name -> reader.lookup(ROOT, name));
              });
          assertThat(read(reader, reader.resolve(ROOT, names.get(0)).orElseThrow()))
              .isEqualTo("new");
          assertThat(reader.resolve(ROOT, names.get(1))).isEmpty();
        });
  }

  /** As Linux does: after ESTALE it looks the name up again, once. */
  private static FakeFile openByName(FakeKernel kernel, String name, int flags) {
    try {
      return kernel.open(kernel.resolve(ROOT, name).orElseThrow(), flags);
    } catch (FuseError e) {
      assertThat(e.errno).isEqualTo(Errno.ESTALE);
      return kernel.open(kernel.lookup(ROOT, name).orElseThrow().inode(), flags);
    }
  }

  @Test
  void aNameThatIsAlwaysBeingReplacedAlwaysOpens() {
    simulate(
        4,
        mounts -> {
          FakeKernel writer = mounts.b().kernel;
          writer.put(ROOT, "latest", "content");
          mounts.a().kernel.connection.caller = mounts.simulator().random().nextInt(2);
          mounts.a().faults.transientShare = 0.05;
          var isOver = new AtomicBoolean();
          var replacing =
              mounts.run(
                  () -> {
                    while (!isOver.get()) {
                      writer.put(ROOT, "next", "content");
                      writer.rename(ROOT, "next", ROOT, "latest", RenameMode.REPLACE);
                    }
                  });
          for (int attempt = 0; attempt < 50; attempt++) {
            FakeFile file =
                openByName(mounts.a().kernel, "latest", attempt % 2 == 0 ? O_RDONLY : O_RDWR);
            assertThat(file.readAll()).asString(UTF_8).isEqualTo("content");
            file.close();
          }
          isOver.set(true);
          replacing.join();
        });
  }

  @Test
  void anAppendLeavesNoHoleIfTheKernelIgnoredTheLengthThatCreateGave() {
    simulate(
        3,
        mounts -> {
          FakeKernel kernel = mounts.a().kernel;
          long inode = mounts.b().kernel.put(ROOT, "log", "of the other client");
          kernel.lookup(ROOT, "log");
          mounts.advance(120_000);
          CompletableFuture<FakeFile> created =
              mounts.start(() -> kernel.create(ROOT, "log", O_WRONLY | O_TRUNC | O_APPEND));
          while (!created.isDone()) {
            kernel.cache.inode(inode).invalidate();
            mounts.simulator().advance(Duration.ofNanos(1000));
          }

          created.join().write(0, "own".getBytes(UTF_8));
          created.join().close();

          assertThat(mounts.volume().contentOf(inode)).asString(UTF_8).isEqualTo("own");
        });
  }

  @Test
  void anAppendLeavesNoHoleIfTheKernelsLengthCountsALostWrite() {
    simulate(
        3,
        mounts -> {
          FakeKernel kernel = mounts.a().kernel;
          FakeFile failing = kernel.create(ROOT, "log", O_WRONLY);
          mounts.a().faults.permanentShare = 1;
          failing.write(0, "lost".getBytes(UTF_8));
          assertThat(FuseError.of(failing::flush)).isEqualTo(Errno.EIO);
          failing.release();
          mounts.a().faults.permanentShare = 0;

          FakeFile file = kernel.open(failing.inode, O_WRONLY | O_APPEND);
          file.write(0, "own".getBytes(UTF_8));
          file.close();

          assertThat(mounts.volume().contentOf(file.inode)).asString(UTF_8).isEqualTo("own");
        });
  }
}
