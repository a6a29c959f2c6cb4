package io.larder.objectstore.gcs;

import com.google.api.client.http.HttpTransport;
import com.google.auth.oauth2.IdentityPoolCredentials;
import io.larder.config.WorkloadIdentity;
import io.larder.objectstore.StoreConfig;
import java.util.function.Supplier;

/** Turns a FileSystem's own identity into credentials that Google's token service exchanges. */
final class FederatedIdentity {
  private static final String TOKEN_URL = "https://sts.googleapis.com/v1/token";

  private FederatedIdentity() {}

  /** Each exchange uses the token that {@code current} has at that time. */
  static Identity of(
      WorkloadIdentity.Google identity, Supplier<StoreConfig> current, HttpTransport transport) {
    IdentityPoolCredentials.Builder credentials =
        IdentityPoolCredentials.newBuilder()
            .setSubjectTokenSupplier(_ -> current.get().options().identityToken().reveal())
            .setSubjectTokenType("urn:ietf:params:oauth:token-type:jwt")
            .setAudience(identity.exchangeAudience())
            .setTokenUrl(TOKEN_URL)
            .setScopes(Identity.SCOPES)
            .setHttpTransportFactory(() -> transport);
    String source = "the FileSystem's ServiceAccount";
    if (!identity.serviceAccount().isEmpty()) {
      credentials.setServiceAccountImpersonationUrl(
          "https://iamcredentials.googleapis.com/v1/projects/-/serviceAccounts/"
              + identity.serviceAccount()
              + ":generateAccessToken");
      source += " acting as " + identity.serviceAccount();
    }
    return new Identity(credentials.build(), source, identity.project());
  }
}
