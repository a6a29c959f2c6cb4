package io.larder.vfs.inode;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.backend.memory.MemoryClient;
import io.larder.backend.memory.MemoryMetadataReader;
import io.larder.backend.memory.MemoryVolume;
import io.larder.backend.memory.Network;
import io.larder.base.concurrent.Environment;
import io.larder.vfs.model.AttributeChange;
import io.larder.vfs.model.FileType;
import io.larder.vfs.model.Name;
import io.larder.vfs.model.NewNode;
import io.larder.vfs.model.RequestId;
import java.time.Duration;
import java.time.InstantSource;
import java.util.concurrent.atomic.AtomicBoolean;
import org.junit.jupiter.api.Test;

/** Tests that a file's cached state is never older than a change that it was notified of. */
class FileStateTest {
  private static final Environment ENV = Environment.SYSTEM;

  /**
   * The race is between two reads of fields, where the simulator cannot switch threads, so this
   * test uses real threads.
   */
  @Test
  void anAppenderSeesTheNewLengthWhileAReaderFetchesTheFileAgain() throws InterruptedException {
    var volume = new MemoryVolume(InstantSource.system(), 4096);
    var metadata = new MemoryMetadataReader(ENV, volume, Network.PERFECT);
    var tree = new MemoryClient(ENV, volume, Network.PERFECT, 1);
    var file = new NewNode(FileType.FILE, 0644, 0, 0, 0, 0, NewNode.NO_TARGET);
    long inode = tree.create(null, metadata.root(), Name.of("log"), file).inode();
    var state = new FileState(ENV, metadata, inode, (_, _) -> {});
    var isDone = new AtomicBoolean();
    Thread reader =
        ENV.start(
            "reader",
            () -> {
              while (!isDone.get()) {
                state.layout(0);
              }
            });
    try {
      for (long length = 1; length <= 300_000; length++) {
        tree.setAttributes(
            new RequestId("slot", length), inode, AttributeChange.length(ENV, length), true);
        state.invalidate();
        assertThat(state.attributes(Duration.ofHours(1)).lengthBytes()).isEqualTo(length);
      }
    } finally {
      isDone.set(true);
      reader.join();
    }
  }
}
