package io.larder.e2e.cluster;

import io.larder.e2e.DataSet;
import io.larder.testkit.Command;
import io.larder.testkit.Mount;
import io.larder.testkit.TestVolume;

/** Makes and inspects the volumes of cluster tests with the JuiceFS client, from outside. */
final class Volumes {
  private Volumes() {}

  static TestVolume empty() {
    return TestVolume.unformatted().format();
  }

  /** A new volume with what the script writes. */
  static TestVolume with(String script) {
    TestVolume volume = empty();
    inVolume(volume, script);
    return volume;
  }

  static DataSet dataSet(int smallFiles, int largeFiles) {
    return DataSet.write(empty(), smallFiles, largeFiles);
  }

  /** Runs a script in the volume's top directory. */
  static String inVolume(TestVolume volume, String script) {
    try (Mount juicefs = volume.writer()) {
      return Command.script(script).in(juicefs.root()).output();
    }
  }
}
