package io.larder.e2e.cluster.support;

import io.larder.e2e.support.DataSet;
import io.larder.testkit.Command;
import io.larder.testkit.Mount;
import io.larder.testkit.RedisServer;
import io.larder.testkit.TestVolume;

/**
 * Creates and inspects the volumes of cluster tests from outside the cluster, with the JuiceFS
 * client.
 */
public final class Volumes {
  private Volumes() {}

  public static TestVolume empty() {
    return TestVolume.unformatted().format();
  }

  /** Returns a new volume that holds what the script writes. */
  public static TestVolume with(String script) {
    TestVolume volume = empty();
    inVolume(volume, script);
    return volume;
  }

  public static DataSet dataSet(int smallFiles, int largeFiles) {
    return DataSet.write(empty(), smallFiles, largeFiles);
  }

  /** Runs a script in the volume's root directory. */
  public static String inVolume(TestVolume volume, String script) {
    try (Mount juicefs = volume.juiceFsWriter()) {
      return Command.script(script).in(juicefs.root()).output();
    }
  }

  /**
   * Keeps Larder from backing the volume up, for a test that counts the bytes that S3 serves. Each
   * process would read the start of the newest backup once, at a time of its own.
   */
  public static TestVolume withoutBackups(TestVolume volume) {
    RedisServer.call(volume.metaUrl(), "SET", "larder:v1:backup-hold-off", 1);
    return volume;
  }

  /** Returns a data set in a volume {@link #withoutBackups}. */
  public static DataSet countedDataSet(int smallFiles, int largeFiles) {
    return DataSet.write(withoutBackups(empty()), smallFiles, largeFiles);
  }
}
