// The digital half of a random demodulator: chips out, ADC codes in, packets on an AXI stream.
module aic_top #(
    parameter BRANCHES = 8,
    parameter WINDOW = 32,
    parameter ADC_BITS = 12,
    parameter CODES = 16,
    parameter SEED = 16'hACE1
) (
    input  wire                clk,
    input  wire                rst_n,
    input  wire                chip_en,
    input  wire                mute,       // holds every mixer at +1, for bring-up
    input  wire [15:0]         source_id,
    output wire [BRANCHES-1:0] chips,
    output wire                dump,
    input  wire                adc_valid,
    input  wire [ADC_BITS-1:0] adc_data,
    output wire                m_tvalid,
    input  wire                m_tready,
    output wire [7:0]          m_tdata
);
    wire [BRANCHES-1:0] sequence_bits;
    assign chips = mute ? 0 : sequence_bits;

    chip_generator #(.BRANCHES(BRANCHES), .WINDOW(WINDOW), .SEED(SEED)) generator (
        .clk(clk), .rst_n(rst_n), .chip_en(chip_en), .chips(sequence_bits), .dump(dump)
    );

    packetizer #(.ADC_BITS(ADC_BITS), .CODES(CODES)) packets (
        .clk(clk), .rst_n(rst_n), .source_id(source_id),
        .adc_valid(adc_valid), .adc_data(adc_data),
        .m_tvalid(m_tvalid), .m_tready(m_tready), .m_tdata(m_tdata)
    );
endmodule
