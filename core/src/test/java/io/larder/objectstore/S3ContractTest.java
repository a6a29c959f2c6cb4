package io.larder.objectstore;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.base.Sensitive;
import io.larder.testkit.Moto;
import io.larder.testkit.S3Server;
import java.util.Map;
import org.junit.jupiter.api.Nested;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/** Holds the S3 clients to their contracts, on two servers. */
@Tag("long")
class S3ContractTest {
  private static StoreConfig configAt(String endpoint, String bucket) {
    return new StoreConfig(
        "s3",
        endpoint + "/" + bucket,
        1,
        new Sensitive(S3Server.ACCESS_KEY),
        new Sensitive(S3Server.SECRET_KEY),
        Sensitive.NONE);
  }

  @Nested
  class StoreOnSeaweedFs extends ObjectStoreContract {
    @Override
    protected StoreConfig configOf(String bucket) {
      return configAt(S3Server.shared().endpoint(), bucket);
    }
  }

  @Nested
  class StoreOnMoto extends ObjectStoreContract {
    @Override
    protected StoreConfig configOf(String bucket) {
      return configAt(Moto.endpoint(), bucket);
    }
  }

  @Nested
  class BucketOnSeaweedFs extends PlainBucketContract {
    @Override
    protected boolean keepsMetadataOfMarkers() {
      return false;
    }

    /** This server checks signatures, and returns such values without encoding them. */
    @Test
    void metadataThatIsNotAsciiSurvivesAnUpdate() {
      String etag =
          bucket()
              .put(
                  "titled",
                  ContractSupport.buffer(1),
                  new PlainBucket.WriteOptions(Map.of("title", "数据 é"), false, ""));
      String before = bucket().headWithMetadata("titled").orElseThrow().metadata().get("title");

      bucket().updateMetadata("titled", etag, Map.of("mode", "33188"));

      assertThat(bucket().headWithMetadata("titled").orElseThrow().metadata())
          .isEqualTo(Map.of("title", before, "mode", "33188"));
    }

    @Override
    protected StoreConfig configOf(String bucket) {
      return configAt(S3Server.shared().endpoint(), bucket);
    }
  }

  @Nested
  class BucketOnMoto extends PlainBucketContract {
    @Override
    protected boolean reportsMissingUploads() {
      return false;
    }

    @Override
    protected boolean checksSourceOfCopies() {
      return false;
    }

    @Override
    protected StoreConfig configOf(String bucket) {
      return configAt(Moto.endpoint(), bucket);
    }
  }
}
