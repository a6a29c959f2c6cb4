/**
 * Runs a Job for each Restore, and reports what it has found. Start at {@link
 * io.larder.operator.restore.RestoreReconciler}.
 */
package io.larder.operator.restore;
