"""The whole product, through its public interface alone."""
