package io.larder.vfs.read;

import io.larder.base.concurrent.Environment;
import io.larder.cache.BlockCache;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.vfs.inode.PathRules;
import io.larder.vfs.spi.MetadataReader;
import java.time.Duration;

/** What all {@link FileReader}s of a mount share: the cache, the prefetchers and their limits. */
public record ReadContext(
    BlockCache cache,
    PathRules rules,
    DirectoryReadAhead directories,
    EagerLoader eager,
    ResidentOpener residents,
    long maxReadAheadBytes,
    Duration outageTimeout)
    implements AutoCloseable {
  public static ReadContext of(
      Environment env,
      MetadataReader metadata,
      BlockCache cache,
      PathRules rules,
      Options options,
      long maxReadAheadBytes) {
    return new ReadContext(
        cache,
        rules,
        new DirectoryReadAhead(env, metadata, cache, rules, maxReadAheadBytes),
        new EagerLoader(env, metadata, cache, options.get(Settings.EAGER_SIZE)),
        new ResidentOpener(env, metadata, cache.residents()),
        maxReadAheadBytes,
        options.get(Settings.OUTAGE_TIMEOUT));
  }

  public ReadAhead newReadAhead() {
    return new ReadAhead(maxReadAheadBytes);
  }

  @Override
  public void close() {
    directories.close();
    eager.close();
    residents.close();
  }
}
