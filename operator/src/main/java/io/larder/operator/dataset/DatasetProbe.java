package io.larder.operator.dataset;

import static java.util.Objects.requireNonNull;
import static java.util.Objects.requireNonNullElse;

import io.fabric8.kubernetes.api.model.PersistentVolume;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.larder.backend.volume.Volume;
import io.larder.backend.volume.seal.SealedImages;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.config.Options;
import io.larder.crds.Dataset;
import io.larder.crds.FileSystem;
import io.larder.crds.PersistentVolumes;
import io.larder.operator.common.Claims;
import io.larder.operator.common.Datasets;
import io.larder.operator.common.OperatorContext;
import io.larder.vfs.PathWalk;
import java.nio.file.Path;
import java.util.Optional;
import org.jspecify.annotations.Nullable;

/**
 * Does all that a Dataset needs from its volume. It waits for a tenant's Redis, so it runs in the
 * background.
 */
record DatasetProbe(
    OperatorContext operator, KubernetesClient client, Dataset dataset, FileSystem fileSystem) {
  /** What the volume holds for the Dataset. */
  sealed interface Result {}

  /** The image is complete. */
  record Found(SealedImages.Image image) implements Result {}

  /** There is no image. */
  record Absent() implements Result {}

  /** There is no image, and everything that a seal needs is in place. */
  record Sealable(String source, @Nullable String baseImage) implements Result {}

  private Volume volume() {
    if (fileSystem.showsBucket()) {
      throw LarderException.unsupported(
          "the FileSystem '"
              + dataset.getSpec().fileSystem()
              + "' has type: Bucket, and only a volume can hold an image");
    }
    return operator.backends().volumeOf(client, fileSystem);
  }

  private SealedImages imagesOf(Volume volume) {
    return new SealedImages(operator.env(), volume, Options.NONE);
  }

  private void requireWritable() {
    if (fileSystem.getSpec().readOnly()) {
      throw new LarderException(
          Reason.READ_ONLY, "the FileSystem '" + dataset.getSpec().fileSystem() + "' is readOnly");
    }
  }

  Result findImage() {
    Volume volume = volume();
    String path = requireNonNullElse(dataset.getSpec().image(), SealJobModel.imagePath(dataset));
    try {
      // A path without links names its image in only one way, so Datasets that share an image can
      // be recognized.
      var _ =
          PathWalk.resolve(volume.metadataReader(), volume.metadataReader().root(), path, false);
      return imagesOf(volume)
          .find(path)
          .filter(image -> volume.metadata().inodeRecord(image.inode()).isImmutable())
          .<Result>map(Found::new)
          .orElseGet(Absent::new);
    } catch (LarderException e) {
      boolean isSomethingElse =
          e.reason() == Reason.INVALID_INPUT || e.reason() == Reason.NOT_A_DIRECTORY;
      if (e.reason() == Reason.NO_SUCH_ENTRY
          || (isSomethingElse && dataset.sealedImage().isPresent())) {
        return new Absent();
      }
      throw e;
    }
  }

  /** Returns the image if there is one, and otherwise fails unless a seal can start. */
  Result prepareSeal() {
    if (findImage() instanceof Found found) {
      return found;
    }
    requireWritable();
    Dataset.Spec spec = dataset.getSpec();
    String namespace = dataset.getMetadata().getNamespace();
    return new Sealable(
        source(),
        spec.base() == null
            ? null
            : new Datasets(client).readyImage(namespace, spec.base(), spec.fileSystem()));
  }

  /**
   * Finds the source as a mount would, with no symbolic link. Otherwise a pod that is confined to
   * one directory could plant a link there, and have another directory sealed.
   */
  private String source() {
    Dataset.Spec spec = dataset.getSpec();
    Optional<PersistentVolume> claimed =
        Optional.ofNullable(spec.claim())
            .map(
                name ->
                    new Claims(client, dataset.getMetadata().getNamespace())
                        .volumeOf(name, spec.fileSystem()));
    if (claimed.flatMap(PersistentVolumes::datasetOf).isPresent()) {
      throw LarderException.invalid(
          "the claim '" + spec.claim() + "' shows a Dataset, which is sealed already");
    }
    String path =
        claimed.map(PersistentVolumes::topOf).orElseGet(() -> requireNonNull(spec.path()));
    String inode = Long.toString(PathWalk.directory(volume().metadataReader(), path));
    if (claimed
        .map(volume -> volume.getSpec().getCsi().getVolumeAttributes().get(PersistentVolumes.INODE))
        .filter(own -> !own.equals(inode))
        .isPresent()) {
      throw new LarderException(
          Reason.WRONG_VOLUME,
          "'"
              + path
              + "' is no longer the directory that was made for the claim '"
              + spec.claim()
              + "'");
    }
    return Path.of("/", path).normalize().toString();
  }

  /**
   * Deletes what an unfinished seal has left, and the image too if the policy says so. The path is
   * derived from the UID and never read from the status, so it cannot be that of another image.
   */
  Result cleanUp() {
    requireWritable();
    SealedImages images = imagesOf(volume());
    String path = SealJobModel.imagePath(dataset);
    Optional<SealedImages.Image> kept =
        images
            .find(path)
            .filter(_ -> dataset.getSpec().deletionPolicy() != Dataset.DeletionPolicy.DELETE);
    if (kept.isPresent()) {
      return new Found(kept.get());
    }
    var _ = images.delete(path);
    return new Absent();
  }
}
