package io.larder.warmup;

import java.util.List;

/**
 * What a tenant's warm-up has used of its grants. It is sent as JSON, within the last {@link
 * WarmupProgress}.
 *
 * @param pinnedBytes the size of all blocks that its pin now has
 * @param paths the granted directories that it has entered
 */
public record TenantUsage(long pinnedBytes, List<String> paths) {}
