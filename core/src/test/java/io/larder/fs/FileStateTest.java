package io.larder.fs;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.base.Environment;
import io.larder.inode.AttributeChange;
import io.larder.inode.FileType;
import io.larder.inode.Name;
import io.larder.inode.NewNode;
import io.larder.inode.RequestId;
import io.larder.memory.MemoryClient;
import io.larder.memory.MemorySource;
import io.larder.memory.MemoryVolume;
import io.larder.memory.Network;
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
    var source = new MemorySource(ENV, volume, Network.PERFECT);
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
