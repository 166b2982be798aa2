import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.math.BigDecimal;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.LocalDateTime;
import java.time.ZoneOffset;
import java.util.List;
import java.util.Map;
import java.util.concurrent.atomic.AtomicLong;
import org.apache.flink.configuration.Configuration;
import org.apache.flink.streaming.api.environment.StreamExecutionEnvironment;
import org.apache.flink.streaming.api.functions.sink.v2.DiscardingSink;
import org.apache.flink.table.api.Table;
import org.apache.flink.table.api.TableDescriptor;
import org.apache.flink.table.api.bridge.java.StreamTableEnvironment;
import org.apache.flink.types.Row;
import org.apache.flink.types.RowKind;

/**
 * The Nexmark queries on Flink SQL. One process serves all of `bench/run nexmark`, so that it stays warm.
 *
 * <p>Arguments: the folder of the SQL files, and the parallelism. Each line of input is `check` or `time`, a
 * query, and the folder of the events. Each is answered with a line of JSON.
 */
public final class Nexmark {
    private static final Map<String, String> SETTINGS = Map.of(
            "pipeline.object-reuse", "true",
            "state.backend.type", "hashmap",
            "table.exec.mini-batch.enabled", "true",
            "table.exec.mini-batch.allow-latency", "2s",
            "table.exec.mini-batch.size", "50000",
            "table.optimizer.distinct-agg.split.enabled", "true",
            "restart-strategy.type", "none",
            "rest.bind-address", "127.0.0.1",
            "jobmanager.bind-host", "127.0.0.1",
            "taskmanager.bind-host", "127.0.0.1");

    // The tasks run in this process, so they can share these.
    private static final AtomicLong ROWS = new AtomicLong();
    private static final AtomicLong DIGEST = new AtomicLong();

    private final StreamExecutionEnvironment streams;
    private final StreamTableEnvironment tables;
    private final Table view;

    private Nexmark(String[] arguments, String query, Path events) throws Exception {
        Configuration settings = Configuration.fromMap(SETTINGS);
        settings.setString("parallelism.default", arguments[1]);
        streams = StreamExecutionEnvironment.getExecutionEnvironment(settings);
        tables = StreamTableEnvironment.create(streams);
        String folder = events.toAbsolutePath().toString().replace("'", "''");
        for (String statement : Files.readString(Path.of(arguments[0], "tables.sql")).split(";")) {
            if (!statement.isBlank()) {
                tables.executeSql(statement.replace("$EVENTS", folder));
            }
        }
        view = tables.sqlQuery(Files.readString(Path.of(arguments[0], query + ".sql")));
    }

    public static void main(String[] arguments) {
        try {
            serve(arguments);
            System.exit(0);
        } catch (Throwable failure) {
            // Flink's threads would keep the process alive.
            failure.printStackTrace();
            System.exit(1);
        }
    }

    private static void serve(String[] arguments) throws Exception {
        BufferedReader requests = new BufferedReader(new InputStreamReader(System.in, StandardCharsets.UTF_8));
        Path nothing = noEvents();
        String warm = null;
        for (String request; (request = requests.readLine()) != null; ) {
            String[] words = request.split(" ", 3);
            String query = words[1];
            Path events = Path.of(words[2]);
            // The checked run is also the warm-up.
            if (!query.equals(warm)) {
                new Nexmark(arguments, query, events).check();
                warm = query;
            }
            String figure = "\"digest\": " + DIGEST;
            if (words[0].equals("time")) {
                // Even a job's net runtime has the deployment of its tasks in it, which a job without rows shows.
                long overhead = new Nexmark(arguments, query, nothing).time();
                System.gc();
                long millis = Math.max(1, new Nexmark(arguments, query, events).time() - overhead);
                figure = "\"seconds\": " + millis / 1e3;
            }
            System.out.println("{\"rows\": " + ROWS + ", " + figure + "}");
        }
    }

    private static Path noEvents() throws Exception {
        Path folder = Files.createTempDirectory("nexmark");
        folder.toFile().deleteOnExit();
        for (String table : List.of("person", "auction", "bid", "side_input")) {
            Files.createDirectory(folder.resolve(table)).toFile().deleteOnExit();
            Files.createFile(folder.resolve(table).resolve("0.csv")).toFile().deleteOnExit();
        }
        return folder;
    }

    /** The job's net runtime, in milliseconds. */
    private long time() throws Exception {
        var job = view.executeInsert(TableDescriptor.forConnector("blackhole").build()).getJobClient();
        return job.orElseThrow().getJobExecutionResult().get().getNetRuntime();
    }

    private void check() throws Exception {
        ROWS.set(0);
        DIGEST.set(0);
        tables.toChangelogStream(view).map(Nexmark::add).sinkTo(new DiscardingSink<>());
        streams.execute();
    }

    /** Adds a change to the digest, as bench/src/digest.rs does for Tidemill. */
    private static long add(Row row) {
        StringBuilder text = new StringBuilder();
        for (int column = 0; column < row.getArity(); column++) {
            text.append(print(row.getField(column))).append('|');
        }
        long hash = 0xcbf29ce484222325L;
        for (byte value : text.toString().getBytes(StandardCharsets.UTF_8)) {
            hash = (hash ^ (value & 0xff)) * 0x100000001b3L;
        }
        long weight = row.getKind() == RowKind.INSERT || row.getKind() == RowKind.UPDATE_AFTER ? 1 : -1;
        DIGEST.addAndGet(weight * Long.rotateLeft((hash ^ (hash >>> 32)) * 0x9e3779b97f4a7c15L, 29));
        return ROWS.addAndGet(weight);
    }

    private static Object print(Object field) {
        if (field instanceof LocalDateTime time) {
            return time.toInstant(ZoneOffset.UTC).toEpochMilli();
        }
        if (field instanceof BigDecimal number) {
            return number.stripTrailingZeros().toPlainString();
        }
        return field == null ? "NULL" : field;
    }
}
