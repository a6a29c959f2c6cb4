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

class FileStateTest {
  private static final Environment ENV = Environment.SYSTEM;

  /**
   * The race lies between two reads of fields, where the simulator cannot switch threads, so this
   * uses real ones.
   */
  @Test
  void anAppenderSeesTheNewLengthWhileAReaderFetchesTheFileAgain() throws InterruptedException {
    var volume = new MemoryVolume(InstantSource.system(), 4096);
    var source = new MemoryMetadataReader(ENV, volume, Network.PERFECT);
    var tree = new MemoryClient(ENV, volume, Network.PERFECT, 1);
    var file = new NewNode(FileType.FILE, 0644, 0, 0, 0, 0, NewNode.NO_TARGET);
    long inode = tree.create(null, source.root(), Name.of("log"), file).inode();
    var state = new FileState(ENV, source, inode, (_, _) -> {});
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
            new RequestId("lane", length), inode, AttributeChange.length(ENV, length), true);
        state.doubt();
        assertThat(state.attributes(Duration.ofHours(1)).lengthBytes()).isEqualTo(length);
      }
    } finally {
      isDone.set(true);
      reader.join();
    }
  }
}
