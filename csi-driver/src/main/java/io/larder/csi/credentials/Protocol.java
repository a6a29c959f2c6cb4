package io.larder.csi.credentials;

import io.larder.crds.Api;
import io.larder.csi.cgroup.LocalMembers;
import java.util.List;
import java.util.Map;
import java.util.Set;

/**
 * The credential service's requests. Each is a POST of JSON, with the plugin's token as a bearer
 * token. Plugins and controllers of different releases talk to each other during an update, so
 * components may be added but not renamed, and any other change needs new paths.
 */
final class Protocol {
  static final String ACCESS = "/v1/access";
  static final String PERMITS = "/v1/permits";
  static final String MEMBERS = "/v1/members";

  /** The audience of the token, which the API server itself therefore does not accept. */
  static final String AUDIENCE = Api.GROUP + "/credentials";

  /** The ServiceAccount of the node plugins, in Larder's namespace. */
  static final String ACCOUNT = "larder-node-plugin";

  record AccessRequest(String namespace, String fileSystem, boolean stagesBlocks) {}

  /** Holds what {@link io.larder.config.Access#reveal} returns. */
  record AccessResponse(Map<String, String> access) {}

  record PermitsRequest(Set<String> retain) {}

  record MembersRequest(String namespace) {}

  record MembersResponse(List<LocalMembers.Member> members) {}

  /** The body of a response whose status is not 200. The reason is the name of a {@code Reason}. */
  record Failure(String reason, String message) {}

  private Protocol() {}
}
