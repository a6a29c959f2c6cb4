/** TODO. */
package io.larder.backend;
