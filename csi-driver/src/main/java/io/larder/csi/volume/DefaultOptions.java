package io.larder.csi.volume;

import static java.util.Objects.requireNonNullElse;

import io.fabric8.kubernetes.api.model.ObjectMeta;
import io.larder.base.LarderException;
import io.larder.config.BucketSettings;
import io.larder.config.Option;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.crds.FileSystem;
import java.util.List;
import java.util.Optional;

/** The options that a FileSystem's owner has set for all of its mounts. */
public record DefaultOptions(FileSystem fileSystem) {
  /**
   * Returns a mount's final options. Whatever the volume sets comes first, even if it does so
   * through a profile or a Dataset.
   */
  public Options under(Options ofVolume) {
    Options defaults = parse();
    Options options = ofVolume;
    for (Option<?> option : Settings.MOUNT) {
      Optional<String> value = defaults.given(option);
      if (value.isPresent() && !ofVolume.has(option)) {
        options = options.with(option, value.get());
      }
    }
    return BucketSettings.forMount(fileSystem.showsBucket(), options);
  }

  private Options parse() {
    try {
      Options defaults =
          Options.parse(
              Settings.MOUNT, requireNonNullElse(fileSystem.getSpec().mountOptions(), List.of()));
      for (Option<?> option : Settings.MOUNT) {
        if (defaults.given(option).isPresent()
            && !option.name().matches(FileSystem.MOUNT_OPTIONS)) {
          throw LarderException.invalid(
              "only a StorageClass or a PersistentVolume may set " + option.name());
        }
      }
      var _ = BucketSettings.forMount(fileSystem.showsBucket(), defaults);
      return defaults;
    } catch (LarderException e) {
      ObjectMeta metadata = fileSystem.getMetadata();
      throw LarderException.invalid(
          "the mountOptions of the FileSystem %s/%s are wrong: %s"
              .formatted(metadata.getNamespace(), metadata.getName(), e.getMessage()));
    }
  }
}
