package io.larder.testkit;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.larder.testkit.HttpStub.Request;
import io.larder.testkit.HttpStub.Response;
import java.net.URLDecoder;
import java.time.Duration;
import java.time.Instant;
import java.time.temporal.ChronoUnit;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.UUID;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.function.Function;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/**
 * Stands in for AWS's STS, and for the policies in front of S3. It gives keys only for a token
 * whose subject the role trusts, and passes a request on to {@link Moto} only if its keys are those
 * of the bucket's role. It checks no signature.
 */
public final class StsStub implements AutoCloseable {
  private static final Pattern ACCESS_KEY = Pattern.compile("Credential=([^/]+)/");

  private record Role(String subject, String bucket) {}

  private final Function<String, Optional<String>> subjectOfToken;
  private final Duration lifetime;
  private final Map<String, Role> roles = new ConcurrentHashMap<>();
  private final Map<String, String> roleOfKey = new ConcurrentHashMap<>();
  private final List<String> tokens = new CopyOnWriteArrayList<>();
  private final List<String> signers = new CopyOnWriteArrayList<>();
  private final HttpStub server;

  /**
   * @param subjectOfToken verifies a token, and returns its subject if it is valid for STS
   * @param lifetime how long the keys last that it gives
   */
  public StsStub(Function<String, Optional<String>> subjectOfToken, Duration lifetime) {
    this.subjectOfToken = subjectOfToken;
    this.lifetime = lifetime;
    this.server =
        new HttpStub(
            request ->
                request.body().startsWith("Action=AssumeRoleWithWebIdentity&")
                    ? assumeRole(request)
                    : passToS3(request));
  }

  /** Makes a role that trusts one subject and may use one bucket, and returns its ARN. */
  public String role(String name, String subject, String bucket) {
    String arn = "arn:aws:iam::123456789012:role/" + name;
    roles.put(arn, new Role(subject, bucket));
    return arn;
  }

  private Response assumeRole(Request request) {
    String arn = field(request, "RoleArn");
    String token = field(request, "WebIdentityToken");
    Optional<String> subject = subjectOfToken.apply(token);
    if (subject.isEmpty()) {
      return stsError(400, "InvalidIdentityToken", "The token is not valid for STS");
    } else if (!roles.containsKey(arn) || !roles.get(arn).subject().equals(subject.get())) {
      return stsError(
          403, "AccessDenied", "Not authorized to perform sts:AssumeRoleWithWebIdentity");
    }
    String key = "ASIA" + UUID.randomUUID();
    roleOfKey.put(key, arn);
    tokens.add(token);
    return Response.of(
        200,
        """
        <AssumeRoleWithWebIdentityResponse><AssumeRoleWithWebIdentityResult><Credentials>
        <AccessKeyId>%1$s</AccessKeyId><SecretAccessKey>secret</SecretAccessKey>
        <SessionToken>session-%1$s</SessionToken><Expiration>%2$s</Expiration></Credentials>
        <AssumedRoleUser><Arn>%3$s</Arn></AssumedRoleUser>
        </AssumeRoleWithWebIdentityResult></AssumeRoleWithWebIdentityResponse>
        """
            .formatted(key, Instant.now().plus(lifetime).truncatedTo(ChronoUnit.SECONDS), arn));
  }

  private static String field(Request request, String name) {
    return URLDecoder.decode(request.body().replaceFirst(".*&" + name + "=([^&]*).*", "$1"), UTF_8);
  }

  private static Response stsError(int status, String code, String message) {
    return Response.of(
        status,
        "<ErrorResponse>" + Response.error(status, code, message).body() + "</ErrorResponse>");
  }

  private Response passToS3(Request request) {
    Matcher credential = ACCESS_KEY.matcher(request.header("authorization"));
    String key = credential.find() ? credential.group(1) : "anonymous";
    String signer = roleOfKey.getOrDefault(key, key);
    String bucket = request.target().split("[/?]", -1)[1];
    signers.add(bucket + " " + signer);
    return roles.containsKey(signer)
            && roles.get(signer).bucket().equals(bucket)
            && request.header("x-amz-security-token").equals("session-" + key)
        ? HttpStub.forward(Moto.endpoint(), request)
        : Response.error(403, "AccessDenied", signer + " is not authorized");
  }

  /** Returns the tokens for which it has given keys, oldest first. */
  public List<String> acceptedTokens() {
    return List.copyOf(tokens);
  }

  /** Returns who has signed each request to the bucket: a role, or else an unknown access key. */
  public List<String> signersOf(String bucket) {
    return signers.stream()
        .filter(line -> line.startsWith(bucket + " "))
        .map(line -> line.substring(bucket.length() + 1))
        .toList();
  }

  public int port() {
    return server.port();
  }

  /** The endpoint of both STS and S3. */
  public String url() {
    return server.url();
  }

  @Override
  public void close() {
    server.close();
  }
}
