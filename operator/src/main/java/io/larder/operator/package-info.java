/** One reconciler for each resource. Models say what should exist; statuses, what was observed. */
package io.larder.operator;
