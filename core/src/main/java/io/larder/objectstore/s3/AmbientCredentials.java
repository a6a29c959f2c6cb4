package io.larder.objectstore.s3;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import org.jspecify.annotations.Nullable;
import software.amazon.awssdk.auth.credentials.AwsCredentials;
import software.amazon.awssdk.auth.credentials.AwsCredentialsProvider;
import software.amazon.awssdk.auth.credentials.ContainerCredentialsProvider;
import software.amazon.awssdk.auth.credentials.InstanceProfileCredentialsProvider;
import software.amazon.awssdk.auth.credentials.ProfileCredentialsProvider;
import software.amazon.awssdk.auth.credentials.SystemPropertyCredentialsProvider;
import software.amazon.awssdk.auth.credentials.WebIdentityTokenFileCredentialsProvider;
import software.amazon.awssdk.profiles.Profile;

/**
 * The credentials that the process finds by itself, in the order of the AWS command line.
 *
 * <p>The SDK's own chain tries each source, and keeps the first that works. That hides why the
 * intended one failed, and one bad moment leaves a pod on its node's role for good. So this class
 * chooses the source by what is configured, and reports that source's failures.
 */
final class AmbientCredentials implements AwsCredentialsProvider {
  private static final List<String> PROFILE_SETTINGS =
      List.of(
          "aws_access_key_id",
          "role_arn",
          "sso_session",
          "sso_start_url",
          "login_session",
          "credential_process");

  /**
   * One place that credentials come from.
   *
   * @param failure begins the message if it gives none
   * @param isConfigured false for the last resort, whose silence says only that it does not exist
   */
  private record Source(AwsCredentialsProvider provider, String failure, boolean isConfigured) {}

  private final AwsSettings settings;
  private final List<String> keyVariables;
  private @Nullable Source source;

  /** {@code keyVariables} are those of an {@link S3Provider}, and are looked at first. */
  AmbientCredentials(AwsSettings settings, List<String> keyVariables) {
    this.settings = settings;
    this.keyVariables = keyVariables;
  }

  @Override
  public AwsCredentials resolveCredentials() {
    Source chosen = source();
    try {
      return chosen.provider().resolveCredentials();
    } catch (LarderException e) {
      throw e;
    } catch (RuntimeException e) {
      throw new LarderException(
          chosen.isConfigured() && CredentialFailures.isOutage(e)
              ? Reason.STORE_UNAVAILABLE
              : Reason.STORE_DENIED,
          chosen.failure() + ": " + CredentialFailures.describe(e));
    }
  }

  private synchronized Source source() {
    if (source == null) {
      source =
          fromVariables(keyVariables)
              .or(AmbientCredentials::fromProperties)
              .or(
                  () ->
                      fromVariables(
                          List.of(
                              "AWS_ACCESS_KEY_ID",
                              "AWS_SECRET_ACCESS_KEY",
                              "AWS_SESSION_TOKEN",
                              "AWS_SECURITY_TOKEN")))
              .or(
                  () ->
                      fromVariables(
                          List.of("AWS_ACCESS_KEY", "AWS_SECRET_KEY", "AWS_SESSION_TOKEN")))
              .or(this::fromWebIdentity)
              .or(this::fromProfile)
              .or(this::fromContainer)
              .orElseGet(AmbientCredentials::fromInstance);
    }
    return source;
  }

  private Optional<Source> fromVariables(List<String> names) {
    if (names.isEmpty() || settings.variable(names.getFirst()).isEmpty()) {
      return Optional.empty();
    }
    return Optional.of(
        new Source(
            S3Credentials.ofKeys(
                settings.variable(names.getFirst()).orElseThrow(),
                settings
                    .variable(names.get(1))
                    .orElseThrow(
                        () -> denied(names.getFirst() + " is set without " + names.get(1))),
                settings.variable(names.stream().skip(2).toArray(String[]::new)).orElse("")),
            "the keys in " + names.getFirst() + " cannot be used",
            true));
  }

  private static Optional<Source> fromProperties() {
    return Optional.ofNullable(System.getProperty("aws.accessKeyId"))
        .map(
            _ ->
                new Source(
                    SystemPropertyCredentialsProvider.create(),
                    "the keys in Java's properties cannot be used",
                    true));
  }

  private Optional<Source> fromWebIdentity() {
    return settings
        .variable("AWS_WEB_IDENTITY_TOKEN_FILE")
        .map(
            file -> {
              String role =
                  settings
                      .variable("AWS_ROLE_ARN")
                      .orElseThrow(
                          () -> denied("AWS_WEB_IDENTITY_TOKEN_FILE is set without AWS_ROLE_ARN"));
              if (!Files.isReadable(Path.of(file))) {
                throw denied(
                    "the token " + file + " in AWS_WEB_IDENTITY_TOKEN_FILE cannot be read");
              }
              return new Source(
                  WebIdentityTokenFileCredentialsProvider.create(),
                  "cannot assume the role " + role + " with the web identity token",
                  true);
            });
  }

  private Optional<Source> fromProfile() {
    String name = settings.profileName();
    Map<String, String> profile =
        settings.files().profile(name).map(Profile::properties).orElse(null);
    if (profile == null
        && settings.chosenProfile().filter(chosen -> !chosen.equals("default")).isPresent()) {
      throw denied(
          "the AWS profile '" + name + "' is in neither the config file nor the credentials file");
    } else if (profile == null || PROFILE_SETTINGS.stream().noneMatch(profile::containsKey)) {
      return Optional.empty();
    } else if (profile.containsKey("role_arn") && profile.containsKey("mfa_serial")) {
      throw denied(
          "the AWS profile '"
              + name
              + "' asks for an MFA code, which a mount cannot give; take keys from 'aws configure"
              + " export-credentials'");
    }
    boolean isSso = profile.containsKey("sso_session") || profile.containsKey("sso_start_url");
    return Optional.of(
        new Source(
            ProfileCredentialsProvider.builder()
                .profileFile(settings::files)
                .profileName(name)
                .build(),
            "the AWS profile '"
                + name
                + "' gives no credentials"
                + (isSso ? ", and may need 'aws sso login'" : ""),
            true));
  }

  private Optional<Source> fromContainer() {
    return settings
        .variable("AWS_CONTAINER_CREDENTIALS_RELATIVE_URI", "AWS_CONTAINER_CREDENTIALS_FULL_URI")
        .map(
            _ ->
                new Source(
                    ContainerCredentialsProvider.create(),
                    "the agent of EKS Pod Identity or ECS gives no credentials",
                    true));
  }

  private static Source fromInstance() {
    return new Source(
        InstanceProfileCredentialsProvider.create(),
        "no access key was given, the environment has no AWS credentials, and this machine gives no"
            + " role",
        false);
  }

  private static LarderException denied(String message) {
    return new LarderException(Reason.STORE_DENIED, message);
  }
}
